"""Count the models that each configuration solves, from no start and from random ones."""

from __future__ import annotations

import importlib
from collections import Counter
from itertools import product
from typing import Any

from . import harness
from .protocol import GRACE, PLAIN, set_start, timed_solve

CONFIGURATIONS: dict[str, dict[str, Any]] = {
    "ipopt": PLAIN,
    "repair": {"cc_retries": 0, "cc_max_iter": 0},
    "one_launch": {"cc_retries": 0},
    "no_consensus": {"cc_variant": "none"},
    "default": {},
}
OTHER_SOLVERS = {"executable": "ipopt", "pounce": "pounce"}  # their names in Pyomo
_LOADING = 15  # seconds allowed for building and checking a model


def solve(
    source: str, start: str, options: dict[str, Any], limit: float, solver: str = "cc_ipopt"
) -> harness.Row:
    if solver == "pounce":
        importlib.import_module("pyomo_pounce")  # which registers it
    model = harness.load_model(source)
    set_start(model, start)
    return timed_solve(model, options, limit, solver)


def results(
    sources: list[str], start: str, options: dict[str, Any], limit: float, args: Any, **more: Any
) -> list[harness.Row]:
    shared = {"start": start, "options": options, "limit": limit, **more}
    jobs = [{"source": source, **shared} for source in sources]
    return harness.run_all(solve, jobs, args.out, args.jobs, limit + GRACE + _LOADING)


def main() -> None:
    parser = harness.argument_parser(__doc__, "run")
    parser.add_argument("--starts", nargs="+", default=["none", "r0"], help="none, or r<seed>")
    parser.add_argument(
        "--configs",
        nargs="+",
        choices=[*CONFIGURATIONS, *OTHER_SOLVERS],
        default=["ipopt", "default"],
        help="ipopt is one plain launch in this process; executable is the ipopt on the PATH",
    )
    parser.add_argument("--option", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for each call")
    args = parser.parse_args()
    sources = harness.model_sources(args.folder, args.only)
    extra = dict(option.split("=", 1) for option in args.option)
    table = []
    for name, start in product(args.configs, args.starts):
        other = {"solver": OTHER_SOLVERS[name]} if name in OTHER_SOLVERS else {}
        options = CONFIGURATIONS.get(name, {}) | extra
        rows = results(sources, start, options, args.limit, args, **other)
        missed = [harness.model_name(row["source"]) for row in rows if not row.get("solved")]
        print(f"Not solved by {name} from {start}:", *missed)
        failures = Counter(row["status"] for row in rows if not row.get("solved"))
        table.append(
            (
                name,
                start,
                f"{len(rows) - failures.total()} of {len(rows)}",
                round(sum(row.get("seconds", args.limit) for row in rows)),
                ", ".join(f"{count} {status}" for status, count in failures.most_common()),
            )
        )
    harness.print_table(("Configuration", "Start", "Solved", "Seconds", "Not solved"), table)


if __name__ == "__main__":
    main()
