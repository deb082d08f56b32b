"""CPU time beside the `ipopt` executable and POUNCE, as geometric means (Linux).

The folder holds the corpus's own/ and large/. All run on one thread, in turn, and with a solver
object that has solved once. Child processes count.
"""

from __future__ import annotations

import logging
import math
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import pyomo.environ as pyo
from pyomo import dae

from . import harness, models
from .nl import read_model
from .protocol import IPOPT_OPTIONS
from .units import is_feasible

_SIDES = "ipopt", "cc_ipopt", "pounce"  # their names in Pyomo
_PLUGINS = {"cc_ipopt": "pyomo_cc", "pounce": "pyomo_pounce", "ipopt": "pyomo"}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
_REPEATS, _BRIEF = 3, 0.3  # while all take less than so many seconds, the least of several counts
_MEDIUM, _SLOWER = 1000, 1.2
_SCRIPT = """
import pyomo.environ as pyo, {plugin}
m = pyo.ConcreteModel()
m.x = pyo.Var([0, 1], initialize=2, bounds=(0, 5))
m.c = pyo.Constraint(expr=m.x[0] * m.x[1] >= 1)
m.o = pyo.Objective(expr=m.x[0] ** 2 + 2 * m.x[1])
pyo.assert_optimal_termination(pyo.SolverFactory("{side}").solve(m))
"""


def usage() -> tuple[float, float]:
    """CPU seconds, and the peak megabytes of the largest process. `os.times` has only ticks."""
    import resource

    both = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    seconds = sum(each.ru_utime + each.ru_stime for each in both)
    return seconds, max(each.ru_maxrss for each in both) / 1000


def seconds_of(action: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    began = usage()[0]
    result = action(*arguments)
    return usage()[0] - began, result


def warmed(side: str) -> Any:
    """It has loaded all that it needs."""
    logging.disable(logging.CRITICAL)
    __import__(_PLUGINS[side])
    solver = pyo.SolverFactory(side)
    solver.solve(models.collocation(90))
    return solver


def is_optimal(solver: Any, model: Any, options: dict[str, Any]) -> bool:
    try:
        return bool(pyo.check_optimal_termination(solver.solve(model, options=options)))
    except ValueError as error:
        if "bad status" not in str(error):
            raise
        return False


def one_model(source: str, sides: list[str], limit: float) -> harness.Row:
    """The seconds of each side that solves it. `large` has no starts, and tighter tolerances."""
    is_own = Path(source).parent.name == "own"
    model = read_model(Path(source), with_values=is_own)
    options = {"max_cpu_time": limit, **({} if is_own else IPOPT_OPTIONS)}
    start = [(variable, variable.value) for variable in model.x.values()]
    times: dict[str, list[float]] = {side: [] for side in sides}
    solvers = {side: warmed(side) for side in sides}
    for _ in range(_REPEATS):
        solvers["cc_ipopt"] = warmed("cc_ipopt")  # it would remember the model
        for side in list(times):
            for variable, value in start:
                variable.set_value(value, skip_validation=True)
            seconds, is_solved = seconds_of(is_optimal, solvers[side], model, options)
            times[side].append(seconds)
            if not (is_solved and is_feasible(model)):
                del times[side]
        if len(sides) == 1 or any(each[0] > _BRIEF for each in times.values()):
            break
    return {"variables": len(start)} | {side: min(each) for side, each in times.items()}


def screened(source: str, limit: float) -> harness.Row:
    """The executable looks at its limit only between iterations, and one can take minutes."""
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (math.ceil(limit) + 2,) * 2)
    return one_model(source, ["ipopt"], limit)


def collocation(side: str, size: int) -> harness.Row:
    solver, model = warmed(side), models.collocation(size)
    seconds, is_solved = seconds_of(is_optimal, solver, model, {})
    return {side: seconds, "megabytes": usage()[1]} if is_solved else {}


def reactor(elements: int) -> Any:
    """Steer Hicks and Ray's stirred tank to a set point. It has 16 Vars for each element."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 100))
    m.c = pyo.Var(m.t, bounds=(0, 1), initialize=0.14)
    m.T = pyo.Var(m.t, bounds=(0.3, 1.2), initialize=0.73)
    m.u = pyo.Var(m.t, bounds=(250, 450), initialize=390)
    m.dc, m.dT = (dae.DerivativeVar(each, initialize=0) for each in (m.c, m.T))
    m.target = pyo.Param(mutable=True, initialize=0.0944)
    m.k = pyo.Param(mutable=True, initialize=300)
    m.coolant = pyo.Param(mutable=True, initialize=0.38)
    m.rate = pyo.Expression(m.t, rule=lambda m, t: m.k * m.c[t] * pyo.exp(-5 / m.T[t]))
    m.mass = pyo.Constraint(m.t, rule=lambda m, t: m.dc[t] == (1 - m.c[t]) / 20 - m.rate[t])

    @m.Constraint(m.t)
    def heat(m: Any, t: float) -> Any:
        cooling = 1.95e-4 * m.u[t] * (m.T[t] - m.coolant)
        return m.dT[t] == (0.395 - m.T[t]) / 20 + m.rate[t] - cooling

    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    m.move = pyo.Var(m.t.get_finite_elements()[1:], bounds=(-20, 20), initialize=0)
    m.moves = pyo.Constraint(
        m.move.index_set(), rule=lambda m, t: m.move[t] == m.u[t] - m.u[m.t.prev(t, 3)]
    )
    m.cost = pyo.Objective(
        expr=sum(1e3 * (m.c[t] - m.target) ** 2 + 1e-4 * (m.u[t] - 340) ** 2 for t in m.t)
    )
    m.c[0].fix()
    m.T[0].fix()
    return m


def new_state(m: Any, step: int) -> None:
    """As in predictive control: the plant has moved on, and been disturbed."""
    later = m.t.get_finite_elements()[1]
    if step:
        m.c[0].fix(m.c[later].value + 0.004 * math.sin(1.7 * step))
        m.T[0].fix(m.T[later].value + 0.004 * math.cos(2.3 * step))


def loop(sides: list[str], solves: int) -> harness.Row:
    """Each side has its own model of 1,200 Vars. The first solve counts."""
    runs = {side: (warmed(side), reactor(75)) for side in sides}
    row = dict.fromkeys(sides, 0.0)
    for step in range(solves):
        for side, (solver, model) in runs.items():
            new_state(model, step)
            seconds, results = seconds_of(solver.solve, model)
            pyo.assert_optimal_termination(results)
            row[side] += seconds
    return row


def script(sides: list[str], runs: int) -> harness.Row:
    """The first run is not timed. It writes the bytecode, which an installed package has."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(PYTHONPYCACHEPREFIX=folder, PYTHONDONTWRITEBYTECODE="")
        texts = [_SCRIPT.format(plugin=_PLUGINS[side], side=side) for side in sides]
        times = [
            [seconds_of(subprocess.check_output, [sys.executable, "-c", t])[0] for t in texts]
            for _ in range(1 + runs)
        ]
    return dict(zip(sides, map(median, zip(*times[1:], strict=True)), strict=True))


def corpus_rows(args: Any, name: str) -> list[harness.Row]:
    """The executable goes over the set first, as only the models that it solves are timed."""
    sources = harness.model_sources(args.folder / name, args.only)[:: args.every]
    limit, patience = args.limit, 5 * len(_SIDES) * args.limit
    if name == "large":
        jobs = [{"source": source, "limit": limit} for source in sources]
        out = args.out.with_name("speed_executable.jsonl")
        rows = harness.run_all(screened, jobs, out, args.jobs, patience)
        sources = [row["source"] for row in rows if "ipopt" in row]
    jobs = [{"source": source, "sides": args.sides, "limit": limit} for source in sources]
    return harness.run_all(one_model, jobs, args.out, args.jobs, patience)


def groups(args: Any) -> Iterator[tuple[str, list[harness.Row]]]:
    def run(work: Callable[..., harness.Row], *jobs: harness.Row) -> list[harness.Row]:
        return harness.run_all(work, jobs, args.out, 1, 900)

    if "own" in args.parts:
        rows = corpus_rows(args, "own")
        yield "`own`, under 1,000 Vars", [r for r in rows if r.get("variables", 0) < _MEDIUM]
        yield "`own`, 1,000 Vars or more", [r for r in rows if r.get("variables", 0) >= _MEDIUM]
    if "large" in args.parts:
        yield "`large`", corpus_rows(args, "large")
    if "collocation" in args.parts:
        rows = run(collocation, *({"side": side, "size": 100_000} for side in args.sides))
        peaks = ", ".join(f"{row['side']} {row.get('megabytes', 0):.0f}" for row in rows)
        print(f"Collocation, peak MB of the largest process: {peaks}")
        yield "Collocation, 100,000 Vars", [{k: v for row in rows for k, v in row.items()}]
    if "loop" in args.parts:
        yield "25 solves in a loop, 1,200 Vars", run(loop, {"sides": args.sides, "solves": 25})
    if "script" in args.parts:
        yield "A script with one tiny solve", run(script, {"sides": args.sides, "runs": 5})


def ratio(rows: list[harness.Row], side: str, other: str) -> str:
    ratios = [row[side] / row[other] for row in rows if side in row and other in row]
    count = f" ({len(ratios)})" if len(rows) > 1 else ""
    return f"{geometric_mean(ratios):.2f}{count}" if ratios else "-"


def exceptions(rows: list[harness.Row]) -> list[str]:
    """The models on which we are far slower than the executable, or fail where it does not."""
    ratios = {
        harness.model_name(row["source"]): row.get("cc_ipopt", math.inf) / row["ipopt"]
        for row in rows
        if "source" in row and "ipopt" in row
    }
    return [f"{name} {each:.1f}" for name, each in ratios.items() if each > _SLOWER]


def main() -> None:
    parts = ["own", "large", "collocation", "loop", "script"]
    parser = harness.argument_parser(__doc__, "speed")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--sides", nargs="+", choices=_SIDES, default=list(_SIDES))
    parser.add_argument("--every", type=int, default=1, metavar="N", help="just each Nth model")
    parser.add_argument("--limit", type=float, default=10.0, help="CPU seconds for each model")
    args = parser.parse_args()
    if args.folder is None and {"own", "large"} & set(args.parts):
        parser.error("give the folder that holds own/ and large/")
    if not shutil.which("ipopt"):
        parser.error("put an ipopt executable on the PATH, such as conda-forge's")
    if not os.environ.items() >= _ONE_THREAD.items():  # NumPy has read them by now
        os.execve(sys.executable, sys.orig_argv, os.environ | _ONE_THREAD)
    table = []
    for what, rows in groups(args):
        pairs = ("cc_ipopt", "ipopt"), ("pounce", "ipopt"), ("cc_ipopt", "pounce")
        table.append((what, *(ratio(rows, *pair) for pair in pairs)))
        if slower := exceptions(rows):
            print(f"{what}, over {_SLOWER} times the executable's time: {', '.join(slower)}")
    header = "CPU time (models that both solve)", "Ours / Ipopt", "POUNCE / Ipopt", "Ours / POUNCE"
    harness.print_table(header, table)


if __name__ == "__main__":
    main()
