"""Convex models with a planted optimum and redundant equations: the answers and their duals.

With a folder of flowsheets, also those with one balance repeated. With --flows, a large network.
"""

from __future__ import annotations

import logging
from collections import Counter
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import differentiate, identify_variables

from . import harness, process
from .protocol import cpu_time, quiet_solve

KINDS = "LP", "QP", "NLP"
COUNTS = "fewer", "as many", "more"  # equations, beside the Vars
STARTS = "feasible", "poor", "missing"
CASES = list(product(KINDS, COUNTS, STARTS))


def planted(seed: int) -> tuple[Any, float]:
    """A model and its optimal value. The multipliers are drawn first, and the costs follow."""
    (kind, count, start), random = CASES[seed % len(CASES)], np.random.default_rng(seed)
    n = int(random.integers(4, 13))
    rank = int(random.integers(1, n - 2))
    at_bound = random.permutation(n) < (n - rank if kind == "LP" else random.integers(n - rank))
    best, inside = np.where(at_bound, 0.0, random.uniform(1, 8, n)), random.uniform(0.5, 8, n)
    rows = random.normal(size=(rank, n)) * (random.random((rank, n)) < 0.7) + np.eye(rank, n)
    way = inside - best  # both points satisfy the equations
    rows -= np.outer(rows @ way, way) / (way @ way)
    m = pyo.ConcreteModel()
    m.x, m.c = pyo.Var(range(n), bounds=(0, 20)), pyo.ConstraintList()
    x = list(m.x.values())
    costs = rows.T @ random.normal(size=rank) + at_bound * random.uniform(0.5, 3, n)
    m.o = pyo.Objective(expr=_dot(costs, x) + _bowl(kind, x, best, random))
    for row in rows:
        m.c.add(_dot(row, x) == row @ best)
    total = {"fewer": random.integers(rank + 1, n), "as many": n, "more": n + random.integers(1, 4)}
    for k in range(total[count] - rank):
        m.c.add(_redundant(m, k, rows, best, random))
    for variable, value in zip(
        x, inside if start == "feasible" else random.uniform(0, 20, n), strict=True
    ):
        variable.value = None if start == "missing" else float(value)
    m.dual, m.ipopt_zL_out, m.ipopt_zU_out = (
        pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in "abc"
    )
    return m, float(costs @ best)


def _dot(row: Any, x: list[Any]) -> Any:
    return sum(float(a) * each for a, each in zip(row, x, strict=True))


def _bowl(kind: str, x: list[Any], best: Any, random: Any) -> Any:
    """Convex, and 0 with no slope at the optimum."""
    gaps = [
        float(random.uniform(0.2, 1)) * (each - float(b)) for each, b in zip(x, best, strict=True)
    ]
    if kind == "LP":
        return 0
    return sum(d**2 if kind == "QP" else pyo.exp(d / 4) - 1 - d / 4 + d**4 / 50 for d in gaps)


def _redundant(m: Any, k: int, rows: Any, best: Any, random: Any) -> Any:
    """An equation that holds wherever the true ones do."""
    x, mix = list(m.x.values()), random.normal(size=len(rows))
    one, other = rows[random.integers(len(rows))], mix @ rows
    body, value, y = _dot(one, x), float(one @ best), x[random.integers(len(x))]
    m.add_component(f"off{k}", off := pyo.Param(initialize=0, mutable=True))
    m.add_component(f"set{k}", held := pyo.Var(bounds=(2, 2), initialize=2))
    held.fixed = bool(random.integers(2))
    return (
        body == value,
        1.8 * body - 32 == 1.8 * value - 32,
        _dot(other, x) == float(other @ best),
        off * y == 0,
        held == 2,
        body * (1 + y) == value * (1 + y),
        pyo.exp((body - value) / 30) == 1,
        (body - value) ** 3 + _dot(other, x) == float(other @ best),
    )[random.integers(8)]


def has_valid_duals(m: Any) -> bool:
    """By Pyomo's own derivatives."""
    x, mode = list(m.x.values()), differentiate.Modes.reverse_numeric
    terms = [np.array(differentiate(m.o.expr, wrt_list=x, mode=mode))]
    terms += [
        -m.dual[c] * np.array(differentiate(c.body, wrt_list=x, mode=mode)) for c in m.c.values()
    ]
    lower, upper = (np.array([z.get(v, 0.0) for v in x]) for z in (m.ipopt_zL_out, m.ipopt_zU_out))
    values, size = np.array([v.value for v in x]), 1 + np.abs(terms[0]).max()
    errors = sum(terms) - lower - upper, lower * values, upper * (20 - values), lower.clip(max=0)
    return bool(np.abs([*errors, upper.clip(0)]).max() <= 1e-4 * size)


def grade(seed: int) -> str:
    m, best = planted(seed)
    status, report = quiet_solve(m, {})
    if status != "optimal":
        return "failed"
    is_feasible = max(abs(c.body() - c.ub) for c in m.c.values()) <= 1e-4
    if not (is_feasible and abs(m.o() - best) <= 1e-4 * (1 + abs(best))):
        return "wrong, with a doubt" if report.doubts else "wrong, with no doubt"
    if report.doubts:
        return "right, with a false doubt"
    return "right" if has_valid_duals(m) else "right, with invalid duals"


def grades(first: int, count: int) -> harness.Row:
    return {"status": "done", "grades": [grade(seed) for seed in range(first, first + count)]}


def repeated(source: str) -> harness.Row:
    """A flowsheet with its longest linear equation stated twice."""
    model, reference = process.load(source)
    equations = [c for c in model.component_data_objects(pyo.Constraint) if c.equality]
    linear = [c for c in equations if c.body.polynomial_degree() == 1] or equations
    balance = max(linear, key=lambda c: len(list(identify_variables(c.body))))
    model.again = pyo.Constraint(expr=2 * balance.body == 2 * balance.upper)
    status = quiet_solve(model, {"max_cpu_time": 30})[0]
    values = np.array([v.value for v in model.x.values()], dtype=float)
    return {
        "status": status,
        "right": status == "optimal" and process.agreement(values, reference) >= 0.98,
    }


def network(flows: int, overall: bool) -> harness.Row:
    """A ladder of nodes that each send to the next two, or sell."""
    logging.disable(logging.CRITICAL)
    m, nodes, random = pyo.ConcreteModel(), flows // 3, np.random.default_rng(0)
    m.f, supply = pyo.Var(range(nodes), range(3), bounds=(0, None)), random.random(nodes).tolist()

    @m.Constraint(range(nodes))
    def balance(m: Any, k: int) -> Any:
        arriving = m.f[(k - 1) % nodes, 1] + m.f[(k - 2) % nodes, 2]
        return supply[k] + arriving == m.f[k, 0] + m.f[k, 1] + m.f[k, 2]

    if overall:
        m.overall = pyo.Constraint(expr=sum(m.f[k, 0] for k in range(nodes)) == sum(supply))
    m.cost = pyo.Objective(expr=sum(float(random.uniform(1, 9)) * f + f**2 for f in m.f.values()))
    began = cpu_time()
    status, report = quiet_solve(m, {})
    return {"status": status, "seconds": cpu_time() - began, "objective": report.objective}


def main() -> None:
    parser = harness.argument_parser(__doc__, "redundant")
    parser.add_argument("--models", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--flows", type=int, default=0)
    args = parser.parse_args()
    jobs = [
        {"first": args.first + k, "count": min(100, args.models - k)}
        for k in range(0, args.models, 100)
    ]
    rows = harness.run_all(grades, jobs, args.out, args.jobs, 600)
    seeds = {row["first"] + k: each for row in rows for k, each in enumerate(row["grades"])}
    table = [
        (name, count, *[" ".join([str(s) for s in seeds if seeds[s] == name != "right"][:8])])
        for name, count in Counter(seeds.values()).most_common()
    ]
    harness.print_table(("Answer", "Models", "First seeds"), table)
    if args.folder:
        jobs = [{"source": each} for each in harness.model_sources(args.folder, args.only)]
        rows = harness.run_all(repeated, jobs, args.out, args.jobs, 120)
        missed = [harness.model_name(row["source"]) for row in rows if not row.get("right")]
        print(
            f"With a balance repeated, {len(rows) - len(missed)} of {len(rows)}. Missed:", *missed
        )
    if args.flows:
        jobs = [{"flows": args.flows, "overall": each} for each in (False, True)]
        rows = harness.run_all(network, jobs, args.out, 1, 1200)
        table = [
            (row["overall"], row["status"], row.get("objective"), row.get("seconds"))
            for row in rows
        ]
        harness.print_table(("Overall balance", "Status", "Objective", "CPU seconds"), table)


if __name__ == "__main__":
    main()
