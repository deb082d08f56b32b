"""What each retry strategy earns: repeat the runs that it won, without it."""

from __future__ import annotations

from unittest import mock

from pyomo_cc._search import strategies
from pyomo_cc._search.search import Search

from . import harness, run
from .protocol import GRACE

# How the report names each strategy's start.
ORIGINS = {
    "unchanged": "the model's values",
    "projected_adaptive": "the model's values, projected, adaptive barrier",
    "projected_ones": "all ones, projected",
    "positive_adaptive": "a positive random point, adaptive barrier",
    "projected_random": "a random point, projected",
    "feasibility_first": "feasibility first",
    "best_so_far": "the best point so far, projected",
    "larger_random": "a larger random point",
}


def solve_without(part: str, source: str, start: str, limit: float) -> harness.Row:
    if part == "giving up":
        patch = mock.patch.object(Search, "watch", return_value=None)
    else:
        others = [each for each in strategies.STRATEGIES if each.__name__ != part]
        patch = mock.patch.object(strategies, "STRATEGIES", others)
    with patch:
        return run.solve(source, start, {}, limit)


def main() -> None:
    parser = harness.argument_parser(__doc__, "run")
    parser.add_argument("--starts", nargs="+", default=["none", "r0"])
    parser.add_argument("--limit", type=float, default=10.0)
    args = parser.parse_args()
    sources = harness.model_sources(args.folder, args.only)
    rows = [
        row for start in args.starts for row in run.results(sources, start, {}, args.limit, args)
    ]
    rescued = [row for row in rows if row.get("solved") and len(row["launches"]) > 1]
    won = {part: [r for r in rescued if r["launches"][-1][0] == ORIGINS[part]] for part in ORIGINS}
    won["giving up"] = [r for r in rescued if any(each[1] == "abandoned" for each in r["launches"])]
    table = []
    for part, runs in won.items():
        jobs = [
            {"part": part, "source": row["source"], "start": row["start"], "limit": args.limit}
            for row in runs
        ]
        without = harness.run_all(solve_without, jobs, args.out, args.jobs, args.limit + 8 * GRACE)
        seconds = (
            round(sum(r.get("seconds", args.limit) for r in each)) for each in (runs, without)
        )
        table.append((part, len(runs), sum(not row.get("solved") for row in without), *seconds))
    harness.print_table(("Part", "Runs won", "Lost without", "Seconds with", "Without"), table)


if __name__ == "__main__":
    main()
