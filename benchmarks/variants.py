"""Experiments A to D of Smith, Chinneck and Aitken (2012). Times are CPU seconds.

A ranks the variants by the violation they reach, B compares the best iterate with the last,
C hands the point to Ipopt, and D leaves the linear constraints out of consensus.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_cc._consensus.loop import consensus
from pyomo_cc._model.compiler import compile_model
from pyomo_cc._options.declared import parse_options
from pyomo_cc._problem.problem import Problem
from pyomo_cc._process.clock import NEVER
from pyomo_cc._starts.repair import repair

from . import harness
from .harness import Row
from .profiles import draw_profile
from .protocol import PLAIN, TOLERANCE, set_start, timed_solve

MAIN = "L_Basic_A_3", "L_FDfar", "L_SUM", "L_Basic"
_RULES = "Basic", "FDfar", "SUM"
PAPER = (
    *(f"L_{rule}{end}" for rule, end in product(_RULES, ("", "_A_3", "_A_11", "_A_17"))),
    *(f"Q_{rule}_{end}" for rule, end in product(_RULES, "qn")),
)
EVERY = *PAPER, "L_DBavg", "L_DBmax"
_TOLERANCES = {"tight": {"alpha": 1e-16, "beta": 1e-16}, "loose": {"alpha": 1e-3, "beta": 1e-6}}
_SETS = {"I": (100, 0.05), "II": (1000, 0.5), "III": (np.inf, 5.0)}  # nonlinear rows, seconds
_HUNG = 200  # wall seconds for all the runs on one model


def run_consensus(source: str, starts: list[str], variants: list[str]) -> Row:
    """The runs of experiments A and B on one model."""
    model = harness.load_model(source)
    compiled = compile_model(model, objective=False)
    problem, runs = compiled.problem, []
    size = next(name for name, (most, _) in _SETS.items() if problem.nonlinear.sum() <= most)
    settings = [*product(variants, ["tight"]), *product(MAIN, ["loose"])]
    for start in starts:
        set_start(model, start)
        x = np.array([variable.value for variable in compiled.variables])
        x = repair(problem, x, np.random.default_rng(0), NEVER.within(cpu=_SETS[size][1]))
        runs += [_run(problem, x, *setting, _SETS[size][1]) for setting in settings]
    return {"status": "ran", "runs": [run | {"set": size} for run in runs]}


def _run(problem: Problem, x: np.ndarray, variant: str, tolerances: str, limit: float) -> Row:
    given = {"variant": variant, "constraints": "all", "patience": 0, **_TOLERANCES[tolerances]}
    options, began = parse_options(given), time.process_time()
    run = consensus(problem, x[:, None], options, NEVER.within(cpu=limit), trace=True)
    return {
        "variant": variant,
        "tolerances": tolerances,
        "seconds": time.process_time() - began,
        "iterations": int(run.iterations[0]),
        "before": float(run.violation_before[0]),
        "best": float(run.violation[0]),
        "last": float(run.trace[-1][1][0]),
    }


def run_solver(source: str, starts: list[str], limit: float) -> Row:
    """The runs of experiments C and D on one model."""
    model = harness.load_model(source)
    mixed = not compile_model(model).problem.nonlinear[:-1].all()
    settings = [("none", "all"), *product(MAIN, ("all", "nonlinear") if mixed else ("all",))]
    timed_solve(model, {**PLAIN, "max_iter": 0}, _HUNG)  # a process's first solve costs extra
    runs = []
    for start, (variant, constraints) in product(starts, settings):
        set_start(model, start)
        labels = {"variant": variant, "constraints": constraints}
        options = {f"cc_{name}": value for name, value in labels.items()}
        options |= {"cc_retries": 0, "cc_patience": 0, "max_cpu_time": limit}
        runs.append(timed_solve(model, options, _HUNG) | labels | {"mixed": mixed})
    return {"status": "ran", "runs": runs}


def _column(runs: Sequence[Row], name: str, **where: Any) -> np.ndarray:
    return np.array([run[name] for run in runs if where.items() <= run.items()])


def table_a(runs: Sequence[Row], variants: Sequence[str]) -> None:
    sets = [name for name in _SETS if len(_column(runs, "best", set=name))]

    def medians(name: str, variant: str) -> list[float]:
        where = {"variant": variant, "tolerances": "tight"}
        return [np.median(_column(runs, name, set=each, **where)) for each in sets]

    rows = []
    for variant in variants:
        best, iterations, seconds = (
            _column(runs, name, variant=variant, tolerances="tight")
            for name in ("best", "iterations", "seconds")
        )
        feasible, cost = f"{(best <= TOLERANCE).mean():.0%}", seconds.sum() / iterations.sum()
        rows.append([variant, *medians("best", variant), feasible, round(1e6 * cost)])
    rows = [["(start)", *medians("before", MAIN[0]), "", ""], *sorted(rows, key=lambda r: r[1])]
    header = "A", *(f"Median, set {name}" for name in sets), "Feasible", "us per iteration"
    harness.print_table(header, rows)


def table_b(runs: Sequence[Row]) -> None:
    rows = []
    for tolerances, variant in product(_TOLERANCES, MAIN):
        best, last = (
            _column(runs, name, variant=variant, tolerances=tolerances) for name in ("best", "last")
        )
        share = f"{(best < last).mean():.0%}"
        rows.append([variant, tolerances, np.median(best), np.median(last), share])
    harness.print_table(("B", "Tolerances", "Median best", "Median last", "Best < last"), rows)


def solver_table(title: str, runs: Sequence[Row], constraints: Sequence[str]) -> None:
    """Iterations are means over the runs that every row solves."""
    settings = [("none", "all"), *product(MAIN, constraints)]
    solved, iterations, seconds = (
        np.array([_column(runs, name, variant=v, constraints=c) for v, c in settings])
        for name in ("solved", "iterations", "cpu_seconds")
    )
    common = solved.all(axis=0)
    rows = [
        [*setting, wins.sum(), counts[common].mean() if common.any() else "", times.mean()]
        for setting, wins, counts, times in zip(settings, solved, iterations, seconds, strict=True)
    ]
    header = f"Solved of {len(common)}", f"Iterations on {common.sum()}", "Seconds per run"
    harness.print_table((title, "Constraints", *header), rows)


def plot(path: Path, alone: Sequence[Row], solves: Sequence[Row]) -> None:
    from matplotlib import pyplot

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9.2, 3.8), layout="constrained")
    violations = {v: _column(alone, "best", variant=v, tolerances="tight") for v in MAIN}
    draw_profile(left, {v: each.clip(TOLERANCE) for v, each in violations.items()}, "violation")
    left.set(title="A: consensus alone", xlim=(1, 1e10))
    if solves:
        runs = [r | {"cost": max(r["iterations"], 1) if r["solved"] else np.inf} for r in solves]
        costs = {v: _column(runs, "cost", variant=v, constraints="all") for v in (*MAIN, "none")}
        draw_profile(right, costs, "Ipopt iterations to solve")
        right.set(title="C: consensus, then Ipopt")
    right.set_visible(bool(solves))
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = harness.argument_parser(__doc__, "variants")
    parser.add_argument("--starts", type=int, default=3, help="random starts for A and B")
    parser.add_argument("--solves", type=int, default=1, help="random starts for C and D, or 0")
    parser.add_argument("--limit", type=float, default=2.0, help="CPU seconds for each solve")
    parser.add_argument("--every-variant", action="store_true", help="all twenty in A, not six")
    parser.add_argument("--plot", type=Path, help="where to save the performance profiles")
    args = parser.parse_args()
    sources = harness.model_sources(args.folder, args.only)
    variants = EVERY if args.every_variant else (*MAIN, "L_DBmax", "Q_SUM_q")

    def gather(work: Any, count: int, **shared: Any) -> list[Row]:
        shared["starts"] = [f"r{seed}" for seed in range(count)]
        jobs = [{"source": source, **shared} for source in sources if count]
        rows = harness.run_all(work, jobs, args.out, args.jobs, _HUNG * count)
        for row in rows:
            if "runs" not in row:
                print(f"Left out {harness.model_name(row['source'])}: {row['status']}")
        return [run for row in rows for run in row.get("runs", ())]

    if alone := gather(run_consensus, args.starts, variants=variants):
        table_a(alone, variants)
        table_b(alone)
    if solves := gather(run_solver, args.solves, limit=args.limit):
        solver_table("C", solves, ["all"])
        if mixed := [run for run in solves if run["mixed"]]:
            solver_table("D", mixed, ["all", "nonlinear"])
    if args.plot:
        plot(args.plot, alone, solves)


if __name__ == "__main__":
    main()
