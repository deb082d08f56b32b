"""What each heuristic earns: repeat the right runs that used it, without it.

The folder holds the sets `core`, `small`, `global`, `process` and `nist`.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

from pyomo_cc._heuristics import table
from pyomo_cc._heuristics.heuristic import Heuristic
from pyomo_cc._launch.history import Attempt
from pyomo_cc._launch.monitor import Monitor

from . import global_optima, harness, nist, process, rough, run, units
from .protocol import cpu_time

# Each set's benchmark, and the key of its result that says whether the run was right.
_BENCHMARKS: dict[str, tuple[Callable[..., harness.Row], str]] = {
    "core": (run.solve, "solved"),
    "large": (run.solve, "solved"),
    "units": (units.compare, "right"),
    "global": (global_optima.solve, "reached"),
    "process": (process.solve, "right"),
    "nist": (nist.solve, "right"),
    "rough": (rough.solve, "right"),
}
_ABANDONING = "abandoning a launch"
_HUNG = 90.0  # seconds


def _runs(name: str, folder: Path) -> Iterator[harness.Row]:
    if name == "rough":
        for kind, n, seed in product(rough.KINDS, (1, 10, 100), (0, 1)):
            yield {"kind": kind, "n": n, "seed": seed}
    elif name == "nist":
        paths = sorted((folder / name).glob("*.dat"))
        for path, form, start in product(paths, ("direct", "lifted"), (0, 1)):
            yield {"source": str(path), "form": form, "start": start, "factor": 1.0, "plain": False}
    else:
        place = folder / ("small" if name == "units" else name)
        for source in harness.model_sources(place):
            yield from ({"source": source, **each} for each in _settings(name, source))


def _settings(name: str, source: str) -> list[harness.Row]:
    if name == "global":
        best = global_optima.best_known(Path(source).parent)[harness.model_name(source)]
        return [{"best": best, "mode": "none", "limit": 5.0, "seed": 0}]
    return {
        "core": [{"start": start, "options": {}, "limit": 10.0} for start in ("none", "r0")],
        "large": [{"start": "none", "options": {}, "limit": 30.0}],
        "units": [{"seed": seed, "part": "all", "plain": False} for seed in (0, 1)],
        "process": [{"options": {}}],
    }[name]


def _parts() -> list[str]:
    heuristics = [*table.REMEDIES, *table.STARTS, table.LAST_RESORT]
    return [*dict.fromkeys(each.name for each in heuristics), _ABANDONING]


def attempt(name: str, arguments: harness.Row, without: str) -> harness.Row:
    """One run of a benchmark, and the parts that proposed a launch or ended one in it."""
    used, propose, watch = set(), Heuristic.attempt, Monitor.gives_up

    def noted(heuristic: Heuristic, history: Any, evidence: Any) -> Attempt:
        if heuristic.name == without:
            return Attempt(without, history.index(evidence), None)
        made = propose(heuristic, history, evidence)
        used.update([made.heuristic] if made.plan else [])
        return made

    def gives_up(monitor: Monitor, now: Any) -> bool:
        is_given_up = without != _ABANDONING and watch(monitor, now)
        used.update([_ABANDONING] if is_given_up else [])
        return is_given_up

    with (
        mock.patch.object(Heuristic, "attempt", noted),
        mock.patch.object(Monitor, "gives_up", gives_up),
    ):
        (solve, key), began = _BENCHMARKS[name], cpu_time()
        right = bool(solve(**arguments).get(key))
    return {"right": right, "used": sorted(used), "seconds": cpu_time() - began}


def main() -> None:
    parser = harness.argument_parser(__doc__, "ablation")
    usual = [name for name in _BENCHMARKS if name != "large"]
    parser.add_argument("--sets", nargs="+", choices=_BENCHMARKS, default=usual)
    parser.add_argument("--parts", nargs="+", choices=_parts(), default=_parts(), metavar="PART")
    args = parser.parse_args()
    if args.folder is None:
        parser.error("give the folder that holds the sets")

    def results(runs: list[harness.Row], without: str) -> list[harness.Row]:
        jobs = [{"name": r["name"], "arguments": r["arguments"], "without": without} for r in runs]
        return harness.run_all(attempt, jobs, args.out, args.jobs, _HUNG)

    runs = [{"name": n, "arguments": each} for n in args.sets for each in _runs(n, args.folder)]
    right, lines = [row for row in results(runs, "") if row.get("right")], []
    for part in args.parts:
        using = [row for row in right if part in row["used"]]
        without = results(using, part)
        lost = Counter(row["name"] for row in without if not row.get("right"))
        seconds = (round(sum(r.get("seconds", _HUNG) for r in each)) for each in (using, without))
        where = ", ".join(f"{count} {name}" for name, count in lost.most_common())
        lines.append((part, len(using), where or 0, *seconds))
    print(f"{len(right)} of {len(runs)} runs are right.")
    harness.print_table(("Part", "Runs", "Lost without it", "Seconds with", "Without"), lines)


if __name__ == "__main__":
    main()
