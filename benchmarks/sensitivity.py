"""Check standard errors against NIST's, and time sensitivities and the history of a launch.

The folder holds NIST's `.dat` files. Without one, only the times are measured.
"""

from __future__ import annotations

import argparse
import logging
import math
import pickle
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import pyomo.environ as pyo

from pyomo_cc._launch.following import Trail

from . import harness, nist
from .protocol import cpu_time

_PARAMETERS = 20
_REPEATS = 3


def digits(path: Path, form: str, start: int) -> float:
    """To how many the worst standard error agrees with the certified one."""
    certified = re.findall(r"b\d+ =\s+\S+\s+\S+\s+\S+\s+(\S+)", path.read_text())
    m, opt = nist.build(nist.read(path), form, start, 1.0), pyo.SolverFactory("cc_ipopt")
    opt.solve(m, load_solutions=False)
    try:
        found = opt.report.covariance().standard_errors
        errors = [abs(found[m.b[k]] / float(each) - 1) for k, each in enumerate(certified)]
    except (ValueError, KeyError):
        return 0.0
    return -math.log10(max(*errors, 1e-11)) if math.isfinite(sum(errors)) else 0.0


def certified_errors(files: list[Path]) -> None:
    table = []
    for form in "direct", "lifted":
        for start in 1, 2:
            found = {path.stem: digits(path, form, start) for path in files}
            missed = [f"{name} ({each:.1f})" for name, each in found.items() if each < 4]
            counts = [sum(each >= least for each in found.values()) for least in (4, 8)]
            table.append((form, start, len(files), *counts, " ".join(missed)))
    harness.print_table(("Form", "Start", "Files", "4 digits", "8 digits", "Missed"), table)


def _with_parameters(value: Callable[[int], float]) -> Any:
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(_PARAMETERS), initialize=lambda m, k: value(k), mutable=True)
    return m


def oscillator(size: int) -> Any:
    """Bounded control of van der Pol's equation, whose damping changes 20 times."""
    m, steps = _with_parameters(lambda k: 1 + k / 40), size // 3
    m.x, m.v = pyo.Var(range(steps + 1), initialize=0), pyo.Var(range(steps + 1), initialize=0)
    m.u, m.c, h = pyo.Var(range(steps), bounds=(-0.7, 0.7)), pyo.ConstraintList(), 10 / steps
    m.x[0].fix(1), m.v[0].fix(0)
    for k in range(steps):
        x, v, damping = m.x[k + 1], m.v[k + 1], m.p[k * _PARAMETERS // steps]
        m.c.add(x == m.x[k] + h * v)
        m.c.add(v == m.v[k] + h * (damping * (1 - x**2) * v - x + m.u[k]))
    m.o = pyo.Objective(expr=h * sum(m.x[k] ** 2 + m.v[k] ** 2 + m.u[k] ** 2 for k in m.u))
    return m


def plate(size: int) -> Any:
    """Bratu's equation on a square, with a source for each of 20 strips."""
    m, n = _with_parameters(lambda k: 2 + k / 10), math.isqrt(size)
    m.u = pyo.Var(range(n), range(n), initialize=0)

    def balance(m: Any, i: int, j: int) -> Any:
        near = [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]
        source = m.p[i * _PARAMETERS // n] * pyo.exp(m.u[i, j]) / (n + 1) ** 2
        return 4 * m.u[i, j] - sum(m.u[each] for each in near if each in m.u) == source

    m.c = pyo.Constraint(range(n), range(n), rule=balance)
    return m


def dispatch(size: int) -> Any:
    """Share the demands of 20 regions among plants with quadratic costs and limits."""
    m = _with_parameters(lambda k: (0.3 + k / 50) * size / _PARAMETERS)
    m.x = pyo.Var(range(size), bounds=(0, 1))
    m.c = pyo.Constraint(
        m.p.index_set(),
        rule=lambda m, r: sum(m.x[k] for k in range(r, size, _PARAMETERS)) == m.p[r],
    )
    m.o = pyo.Objective(expr=sum(x**2 + 2 * math.sin(k) * x for k, x in m.x.items()))
    return m


def costs(size: int) -> None:
    table = []
    for build in oscillator, plate, dispatch:
        solves, analyses = [], []
        for _ in range(_REPEATS):
            m, opt = build(size), pyo.SolverFactory("cc_ipopt")
            began = cpu_time()
            opt.solve(m)
            solves.append((between := cpu_time()) - began)
            matrix = opt.report.sensitivity(m.p).matrix
            analyses.append(cpu_time() - between)
        assert math.isfinite(matrix.sum())
        solve, analysis = min(solves), min(analyses)
        table.append((build.__name__, len(matrix), solve, analysis, analysis / solve))
    harness.print_table(("Model", "Vars", "Solve (s)", "Sensitivity (s)", "Ratio"), table)


def valley(size: int) -> Any:
    """Rosenbrock's function. Its iterations are as cheap as any, so a row weighs the most."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-1.2), pyo.Var(initialize=1)
    m.o = pyo.Objective(expr=(1 - m.x) ** 2 + 1e4 * (m.y - m.x**2) ** 2)
    return m


def history_costs(size: int) -> None:
    """The difference of two solves would be lost in noise, so the rows are timed on their own."""
    table, receive = [], Trail.receive
    for build in valley, oscillator:
        solves, opt = [], pyo.SolverFactory("cc_ipopt")
        for _ in range(_REPEATS):
            m, began = build(size), cpu_time()
            opt.solve(m)
            solves.append(cpu_time() - began)
        with mock.patch.object(Trail, "receive", autospec=True, side_effect=receive) as spy:
            opt.solve(build(size))
        messages = [call.args for call in spy.call_args_list if not isinstance(call.args[1], str)]
        keeping = min(_keeping_time(messages) for _ in range(20))
        share = f"{keeping / min(solves):.2%}"
        table.append((build.__name__, len(messages), min(solves), 1e3 * keeping, share))
    harness.print_table(("Model", "Rows", "Solve (s)", "History (ms)", "Share"), table)


def _keeping_time(messages: list[Any]) -> float:
    """With each row pickled, as a forked launch sends it."""
    began = time.process_time()
    for trail, (row, x, is_best) in messages:
        trail.receive((pickle.loads(pickle.dumps(row)), x, is_best))
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--size", type=int, default=10_000, help="the Vars of each timed model")
    args = parser.parse_args()
    logging.getLogger("pyomo_cc").setLevel(logging.ERROR)
    if args.folder:
        if not (files := sorted(args.folder.glob("*.dat"))):
            parser.error(f"{args.folder} has no .dat files")
        certified_errors(files)
    costs(args.size)
    history_costs(args.size)


if __name__ == "__main__":
    main()
