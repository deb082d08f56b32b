"""Every speed figure, side by side, as geometric means of time ratios.

The folder holds the corpus's core/ and large/.
"""

from __future__ import annotations

from collections.abc import Iterator
from statistics import geometric_mean, median
from typing import Any

from . import evaluation, harness, run
from .protocol import GRACE, set_start, timed_solve

LIMITS = {"core": 10.0, "large": 30.0}
_CASADI_LIMIT = 15  # seconds; a model whose set-up takes longer is left out
_SMALL = 100  # constraints

Line = tuple[str, str, Any, Any]


def line(what: str, beside: str, ratios: list[float]) -> Line:
    return what, beside, geometric_mean(ratios) if ratios else "-", len(ratios)


def ratios(rows: list[harness.Row], ours: str, theirs: str) -> list[float]:
    return [row[ours] / row[theirs] for row in rows if ours in row and row.get(theirs, 0) > 0]


def evaluations(args: Any) -> Iterator[Line]:
    evaluation.build_asl_timer()
    large, core = (
        harness.run_all(evaluation.beside_asl, _jobs(args, name), args.out, args.jobs, 120)
        for name in ("large", "core")
    )
    small = [row for row in core if row.get("constraints", _SMALL) < _SMALL]
    yield line("Values + Jacobian, large", "ASL", ratios(large, "first", "asl_first"))
    yield line("Hessian, large", "ASL", ratios(large, "hessian", "asl_hessian"))
    yield line("Values + Jacobian, small core", "ASL", ratios(small, "first", "asl_first"))
    yield line("Compile, large", "NL writer", ratios(large, "compile", "writer"))
    if "casadi" in args.parts:
        out = args.out.with_suffix(".casadi.jsonl")
        jobs = _jobs(args, "large")
        theirs = harness.run_all(evaluation.casadi_times, jobs, out, args.jobs, _CASADI_LIMIT)
        rows = [one | other for one, other in zip(large, theirs, strict=True)]
        yield line("Values + Jacobian, large", "CasADi", ratios(rows, "first", "casadi_first"))
        yield line("Hessian, large", "CasADi", ratios(rows, "hessian", "casadi_hessian"))
        yield line("Compile, large", "CasADi set-up", ratios(rows, "compile", "casadi_setup"))
        setups = [row["casadi_setup"] for row in rows if "casadi_setup" in row]
        yield "CasADi's median set-up, seconds", "-", median(setups), len(setups)


def _jobs(args: Any, name: str) -> list[harness.Row]:
    return [{"source": source} for source in harness.model_sources(args.folder / name, args.only)]


def pounce_solve(source: str, start: str, limit: float, solver: str) -> harness.Row:
    import pyomo_pounce  # noqa: F401

    model = harness.load_model(source)
    set_start(model, start)
    return timed_solve(model, {}, limit, solver)


def solves(args: Any) -> Iterator[Line]:
    """Over the runs that both sides solve."""
    for name, start in (("core", "none"), ("large", "none"), ("core", "r0")):
        sources, limit = harness.model_sources(args.folder / name, args.only), LIMITS[name]
        plain = run.results(sources, start, run.CONFIGURATIONS["ipopt"], limit, args)
        sources = [row["source"] for row in plain if row.get("solved")]
        ours = run.results(sources, start, {}, limit, args)
        what = f"Whole solve, {name}, start {start}"
        yield line(what, "plain Ipopt", _paired(ours, plain))
        if "pounce" in args.parts and (name, start) == ("core", "none"):
            jobs = [
                {"source": s, "start": start, "limit": limit, "solver": "pounce"} for s in sources
            ]
            theirs = harness.run_all(pounce_solve, jobs, args.out, args.jobs, limit + 3 * GRACE)
            yield line(what, "POUNCE", _paired(ours, theirs))


def _paired(ours: list[harness.Row], theirs: list[harness.Row]) -> list[float]:
    times = {row["source"]: row["seconds"] for row in theirs if row.get("solved")}
    return [
        r["seconds"] / times[r["source"]] for r in ours if r.get("solved") and r["source"] in times
    ]


def main() -> None:
    parts = ["evaluation", "casadi", "solve", "pounce"]
    parser = harness.argument_parser(__doc__, "run")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    if args.folder is None:
        parser.error("give the folder that holds core/ and large/")
    lines = [*evaluations(args)] if "evaluation" in args.parts else []
    lines += solves(args) if "solve" in args.parts else []
    harness.print_table(("What", "Beside", "Ratio", "Models"), lines)


if __name__ == "__main__":
    main()
