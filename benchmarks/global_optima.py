"""Count the models on which `cc_multistart=cluster` reaches the best known objective.

The folder also holds `best.csv`, with the columns `model` and `best_known`.
"""

from __future__ import annotations

import csv
from math import inf
from pathlib import Path
from statistics import median

import pyomo.environ as pyo

# The survey imports these at its first use, and imports are not timed.
import scipy.cluster.hierarchy
import scipy.stats  # noqa: F401

from . import harness, protocol

_TOLERANCE = 1e-3
_HUNG = 600.0  # seconds


def best_known(folder: Path) -> dict[str, float]:
    with (folder / "best.csv").open() as file:
        return {row["model"]: float(row["best_known"]) for row in csv.DictReader(file)}


def solve(source: str, best: float, mode: str, limit: float, seed: int) -> harness.Row:
    model = harness.load_model(source)
    sense = next(model.component_data_objects(pyo.Objective)).sense
    options = {**protocol.IPOPT_OPTIONS, "cc_seed": seed}
    options |= protocol.PLAIN if mode == "ipopt" else {"cc_multistart": mode}
    if limit:
        options["max_cpu_time"] = limit
    began = protocol.cpu_time()
    status, report = protocol.quiet_solve(model, options)
    seconds = protocol.cpu_time() - began
    solved = status == "optimal" and protocol.violation(model) <= protocol.TOLERANCE
    solved &= not limit or seconds <= limit + protocol.GRACE
    objective = protocol.objective(model) if solved else None
    gap = inf if objective is None else sense * (objective - best) / max(1.0, abs(best))
    row = {"solved": solved, "reached": gap <= _TOLERANCE, "objective": objective}
    return row | {"status": status, "cpu_seconds": seconds, "launches": len(report.launches)}


def main() -> None:
    parser = harness.argument_parser(__doc__, "global_optima")
    parser.add_argument(
        "--mode",
        default="cluster",
        help="the value of cc_multistart, or ipopt for one plain launch",
    )
    parser.add_argument(
        "--limits", nargs="+", type=float, default=[5.0], help="CPU seconds; 0 for no limit"
    )
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.folder is None or not (args.folder / "best.csv").exists():
        parser.error("give a folder of models with a best.csv")
    best = best_known(args.folder)
    sources, table = harness.model_sources(args.folder, args.only), []
    for limit in args.limits:
        common = {"mode": args.mode, "limit": limit, "seed": args.seed}
        jobs = [
            {"source": each, "best": best[harness.model_name(each)], **common} for each in sources
        ]
        rows = harness.run_all(solve, jobs, args.out, args.jobs, _HUNG)
        missed = [harness.model_name(row["source"]) for row in rows if not row.get("reached")]
        print(f"Missed with {f'{limit:g} s' if limit else 'no limit'}:", *missed)
        seconds = [row.get("cpu_seconds", limit) for row in rows]
        solved = sum(row.get("solved", False) for row in rows)
        launches = median(row.get("launches", 0) for row in rows)
        reached = f"{len(rows) - len(missed)} of {len(rows)}"
        table.append(
            (limit or "none", reached, solved, round(sum(seconds)), median(seconds), launches)
        )
    header = "Limit", "Reached", "Solved", "CPU seconds", "Median seconds", "Median launches"
    harness.print_table(header, table)


if __name__ == "__main__":
    main()
