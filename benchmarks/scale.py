"""Time and memory for compiling and for consensus, as models grow and on awkward shapes (Linux)."""

from __future__ import annotations

import logging
import re
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from pyomo_cc._consensus.loop import consensus
from pyomo_cc._options.declared import Options

from . import harness, models
from .evaluation import compile_fully, seconds_each, seconds_once

_ITERATIONS = 20


def dense_row(size: int) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size))
    m.c = pyo.Constraint(expr=sum(pyo.exp(x) for x in m.x.values()) == 1)
    return m


def squared_sum(size: int) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size))
    m.c = pyo.Constraint(expr=sum(m.x.values()) ** 2 == 1)
    return m


def neural_network(width: int) -> pyo.ConcreteModel:
    """Three layers, written as nested expressions with no Var or name for a hidden unit."""
    m, random = pyo.ConcreteModel(), np.random.default_rng(0)
    m.x = pyo.Var(range(width))
    layer = list(m.x.values())
    for weights in random.normal(0, width**-0.5, (3, width, width)).tolist():
        layer = [pyo.tanh(sum(w * h for w, h in zip(row, layer, strict=True))) for row in weights]
    m.c = pyo.Constraint(expr=sum(layer) == 1)
    return m


BUILDERS = {
    build.__name__: build
    for build in (models.collocation, models.network, dense_row, squared_sum, neural_network)
}
SHAPES = [
    ("dense_row", 100_000),
    ("squared_sum", 3000),
    ("squared_sum", 10_000),
    ("neural_network", 100),
]


def megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def measure(model: str, size: int) -> harness.Row:
    logging.disable(logging.WARNING)
    compile_fully(BUILDERS[model](30))  # derivative rules are made on first use
    built = BUILDERS[model](size)
    Path("/proc/self/clear_refs").write_text("5")  # restart the peak
    before = megabytes("VmRSS")
    compiling, compiled = seconds_once(lambda: compile_fully(built))
    problem = compiled.problem
    start = np.random.default_rng(0).uniform(1, 2, (problem.n, 1))
    options = Options(alpha=0.0, beta=0.0, patience=0, max_iter=_ITERATIONS)
    running, run = seconds_once(lambda: consensus(problem, start, options))
    return {
        "status": "measured",
        "compile": compiling,
        "consensus": running / max(int(run.iterations[0]), 1),
        "memory": megabytes("VmHWM") - before,
        "hessian": f"{len(problem.hessian_plan.rows):,}"
        if problem.hessian_plan
        else "approximated",
    }


def batch_cost(source: str) -> harness.Row:
    """What 50 starts in a batch cost, in single runs."""
    problem = compile_fully(harness.load_model(source)).problem
    starts = np.random.default_rng(0).uniform(-10, 10, (problem.n, 50))
    options = Options(alpha=0.0, beta=0.0, patience=0, max_iter=_ITERATIONS, constraints="all")
    single = seconds_once(lambda: [consensus(problem, x[:, None], options) for x in starts.T])[0]
    batch = seconds_each(lambda: consensus(problem, starts, options))
    return {"status": "measured", "cost": 50 * batch / single}


def main() -> None:
    parser = harness.argument_parser(__doc__, "scale")
    parser.add_argument("--sizes", nargs="+", type=int, default=[10**4, 10**5, 10**6])
    args = parser.parse_args()
    if args.folder:
        jobs = [{"source": source} for source in harness.model_sources(args.folder, args.only)]
        costs = [row["cost"] for row in harness.run_all(batch_cost, jobs, args.out, 1, 60)]
        print(
            f"50 starts cost {np.median(costs):.1f} single runs (median), at most {max(costs):.1f}"
        )
        print(f"{sum(cost <= 10 for cost in costs)} of {len(costs)} models cost at most 10")
        return
    cases = [(name, size) for name in ("collocation", "network") for size in args.sizes] + SHAPES
    jobs = [{"model": name, "size": size} for name, size in cases]
    harness.print_table(
        ("Model", "Size", "Compile, s", "Consensus iteration, ms", "Memory, MB", "Hessian entries"),
        (
            (
                r["model"],
                f"{r['size']:,}",
                r["compile"],
                1e3 * r["consensus"],
                round(r["memory"]),
                r["hessian"],
            )
            for r in harness.run_all(measure, jobs, args.out, 1, 900)
        ),
    )


if __name__ == "__main__":
    main()
