"""Compare Filter-IR, with and without its feasibility phase, with Ipopt."""

from __future__ import annotations

from collections import Counter
from math import inf
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_cc._local.filter_ir import qp, solver  # noqa: F401  (loaded before the clock starts)
from pyomo_cc._model.compiler import compile_model

from . import harness
from .profiles import draw_profile
from .protocol import set_start, timed_solve

FILTER_IR = {"cc_local_solver": "filter_ir"}
SOLVERS: dict[str, dict[str, Any]] = {
    "Ipopt": {},
    "Filter-IR": FILTER_IR,
    "Filter-IR, no feasibility phase": {**FILTER_IR, "cc_feasibility_phase": False},
}
_WALL = 10  # times the CPU limit
_ACTIVE = 1e-5


def solve(source: str, options: dict[str, Any], limit: float) -> harness.Row:
    model = harness.load_model(source)
    set_start(model, "none")
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    one_launch = {"cc_retries": 0, "cc_verify": "no", "max_cpu_time": limit}
    row = timed_solve(model, one_launch | options, _WALL * limit)
    return row | _solution(model) if row["solved"] else row


def _solution(model: Any) -> harness.Row:
    """The multipliers are unique where the active constraints' gradients are independent."""
    compiled = compile_model(model)
    problem, x = compiled.problem, compiled.start
    if problem.n > 200:
        return {}
    gradients = np.vstack([problem.derivatives(x)[1].toarray(), np.eye(problem.n)])
    values = np.append(problem.evaluate(x)[1], x)
    lower = np.append(problem.limits.lower, problem.bounds.lower)
    upper = np.append(problem.limits.upper, problem.bounds.upper)
    active = gradients[np.minimum(values - lower, upper - values) < _ACTIVE * (1 + abs(values))]
    active /= np.maximum(np.linalg.norm(active, axis=1, keepdims=True), 1.0)
    unique = not len(active) or np.linalg.matrix_rank(active, tol=1e-6) == len(active)
    duals = [model.dual[constraint] for constraint in compiled.constraints]
    return {"x": x.tolist(), "duals": duals, "unique": bool(unique)}


def print_results(runs: dict[str, list[harness.Row]], limit: float) -> None:
    """The medians are over the models that every solver solved."""
    common = [all(row.get("solved") for row in rows) for rows in zip(*runs.values(), strict=True)]
    table = []
    for name, rows in runs.items():
        shared = [row for row, kept in zip(rows, common, strict=True) if kept]
        failures = Counter(_ending(row) for row in rows if not row.get("solved"))
        table.append(
            (
                name,
                f"{len(rows) - failures.total()} of {len(rows)}",
                *(
                    median(row[key] for row in shared) if shared else "-"
                    for key in ("iterations", "evaluations", "cpu_seconds")
                ),
                round(sum(row.get("cpu_seconds", limit) for row in rows)),
                ", ".join(f"{count} {ending}" for ending, count in failures.most_common()),
            )
        )
    header = "Solver", "Solved", "Iterations", "Evaluations", "Seconds", "In all", "Not solved"
    harness.print_table(header, table)
    print(f"\nThe medians are over the {sum(common)} models that all solved.")


def _ending(row: harness.Row) -> str:
    return row["launches"][-1][1] if row.get("launches") else row["status"]


def print_agreement(ipopt: list[harness.Row], ours: list[harness.Row]) -> None:
    """Of the objectives and, at the same point, of the duals."""
    pairs = list(zip(ipopt, ours, strict=True))
    for name, side in (("Ipopt", 0), ("Filter-IR", 1)):
        alone = [p[side] for p in pairs if p[side].get("solved") and not p[1 - side].get("solved")]
        print(f"Only {name} ({len(alone)}):", *(harness.model_name(row["source"]) for row in alone))
    pairs = [(a, b) for a, b in pairs if a.get("solved") and b.get("solved")]
    gaps = [(b["objective"] - a["objective"]) / (1 + abs(a["objective"])) for a, b in pairs]
    lower, higher = sum(gap < -1e-4 for gap in gaps), sum(gap > 1e-4 for gap in gaps)
    print(f"Of {len(pairs)} objectives, Filter-IR's is lower in {lower} and higher in {higher}.")
    errors = {
        harness.model_name(a["source"]): _distance(a["duals"], b["duals"])
        for a, b in pairs
        if a.get("unique") and b.get("unique") and _distance(a["x"], b["x"]) < 1e-3
    }
    far = {name: f"{error:.1e}" for name, error in errors.items() if error > 1e-4}
    print(f"Of {len(errors)} sets of unique duals, these differ by more than 1e-4: {far}")


def _distance(first: list[float], second: list[float]) -> float:
    return float((np.abs(np.subtract(first, second)) / (1 + np.abs(first))).max(initial=0.0))


def plot(runs: dict[str, list[harness.Row]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    for axes, measure in zip(figure.subplots(1, 2), ("iterations", "evaluations"), strict=True):
        costs = {
            name: [max(1, row[measure]) if row.get("solved") else inf for row in rows]
            for name, rows in runs.items()
        }
        draw_profile(axes, costs, measure)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = harness.argument_parser(__doc__, "filter_ir")
    parser.add_argument("--limit", type=float, default=3.0, help="CPU seconds for each call")
    parser.add_argument("--every", type=int, default=1, help="take every Nth model")
    parser.add_argument("--plain", action="store_true", help="without consensus")
    parser.add_argument("--plot", type=Path, help="a file for the performance profiles")
    args = parser.parse_args()
    sources = harness.model_sources(args.folder, args.only)[:: args.every]
    extra = {"cc_variant": "none"} if args.plain else {}
    qp.library()
    runs = {}
    for name, options in SOLVERS.items():
        jobs = [{"source": s, "limit": args.limit, "options": options | extra} for s in sources]
        runs[name] = harness.run_all(solve, jobs, args.out, args.jobs, _WALL * args.limit + 5)
    print_results(runs, args.limit)
    print_agreement(runs["Ipopt"], runs["Filter-IR"])
    if args.plot:
        plot(runs, args.plot)


if __name__ == "__main__":
    main()
