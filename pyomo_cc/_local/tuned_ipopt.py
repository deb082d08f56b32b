"""Ipopt with our choice of linear algebra, unless the user has made one."""

from __future__ import annotations

import ctypes
import logging
import sys
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._problem.problem import Problem
from .._process.signals import held
from .ipopt import Ipopt
from .ipopt_library import backend, library, refusal
from .protocol import LocalRequest, LocalResult

if TYPE_CHECKING:
    from .kkt_solver import Analysis

logger = logging.getLogger("pyomo_cc")
T = TypeVar("T")

_SMALL = 100  # variables and constraints, below which a call into Python costs more than it saves
_CHOICES = "linear_s", "hsllib", "mumps_", "ma27_", "dependency_detector"  # how such options begin
# Ipopt has MUMPS set aside 11 times what it expects to need, which takes a seventh of a small
# solve. It asks for more where that is short, so the iterates are the same.
_LESS_MEMORY = {"mumps_mem_percent": 100}
# The ordering that MUMPS takes from a matching makes some large factors ten times as costly.
_PLAIN_ORDERING, _LARGE = {"mumps_permuting_scaling": 0}, 2000
_MUMPS, _SPRAL = 0x400, 0x100  # as in IpLinearSolvers.h
_QUICK = 3e7  # multiplications, which take QDLDL some hundredths of a second
_MOST_KEPT = 200_000  # entries: the analysis of a larger matrix is not worth its memory


class LastAnalysis:
    """The ordering of the last launch's matrix. It is only a saving, so a copy is empty."""

    kept: Analysis | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return LastAnalysis, ()


@dataclass(frozen=True)
class TunedIpopt(Ipopt):
    last_analysis: LastAnalysis = field(default_factory=LastAnalysis, compare=False)

    def linear_solver(self, problem: Problem) -> str | None:
        """The name of ours, if it is used for this problem."""
        is_chosen = any(name.rpartition(".")[2].startswith(_CHOICES) for name in self.options)
        return None if is_chosen or problem.n + problem.m < _SMALL else held(_tested_name)

    def iterates_quickly(self, problem: Problem) -> bool:
        """Whether the factors are so sparse that a deadline can wait for an iteration to end."""
        is_exact = self.options.get("hessian_approximation") != "limited-memory"
        if not (self.linear_solver(problem) and is_exact and (hessian := problem.hessian_plan)):
            return False
        jacobian, end = problem.jacobian_plan.outputs, problem.row_starts[problem.m]
        rows = np.append(hessian.rows, problem.n + jacobian.rows[:end])
        columns = np.append(hessian.columns, jacobian.columns[:end])
        if len(rows) > _MOST_KEPT:
            return False
        from .ldl import Pattern

        pattern = Pattern(problem.n + problem.m, rows, columns)
        return pattern.is_sparse and pattern.work <= _QUICK

    def solve(self, problem: Problem, request: LocalRequest) -> LocalResult:
        if request.is_plain:
            return super().solve(problem, request)
        size = problem.n + problem.m
        hints = {**_LESS_MEMORY, **(_PLAIN_ORDERING if size >= _LARGE else {}), **request.hints}
        request = replace(request, hints=hints)
        if not (name := self.linear_solver(problem)):
            return super().solve(problem, request)
        log = request.log and partial(_renamed, request.log, name)
        run = partial(super().solve, problem)
        return _with_ours(
            lambda options: run(replace(request, hints=hints | options, log=log)),
            problem.m,
            hints,
            self.last_analysis,
        )


def _renamed(log: Callable[[str], None], name: str, text: str) -> None:
    log(text.replace("with linear solver ma27", f"with linear solver {name}"))


def _with_ours(
    run_ipopt: Callable[[dict[str, Any]], T],
    constraints: int,
    hints: Mapping[str, Any],
    last: LastAnalysis,
) -> T:
    from .kkt_solver import KktSolver
    from .ma27 import serve
    from .mumps import Mumps

    with closing(KktSolver(constraints, partial(Mumps, _linked(), hints), last.kept)) as solver:
        result = serve(solver, run_ipopt)
    logger.debug(
        "QDLDL or LAPACK made %d factorisations, and MUMPS %d.", solver.by_ldl, solver.by_mumps
    )
    if solver.analysis and len(solver.analysis.rows) <= _MOST_KEPT:
        last.kept = solver.analysis
    return result


@cache
def _linked() -> Any:
    """Ipopt and its MUMPS, which is not safe for threads. Calls hold the GIL, as cyipopt's do."""
    if backend() == "casadi":
        return library().shared_library
    return ctypes.PyDLL(sys.modules[library().Problem.__module__].__file__)


@cache
def _tested_name() -> str | None:
    """None unless our linear solver works here, and Ipopt has none that is better than MUMPS."""
    try:
        if (
            sys.platform != "linux"
            or _linked().IpoptGetAvailableLinearSolvers(1) & ~_SPRAL != _MUMPS
        ):
            return None
        return _self_test()
    except Exception:
        logger.debug("Ipopt keeps its own linear solver.", exc_info=True)
        return None


def _self_test() -> str:
    from .ldl import Ldl, Pattern
    from .mumps import Mumps

    # Two variables of positive curvature, and one constraint.
    rows, columns = np.array([[1, 2, 3, 3, 3], [1, 2, 1, 2, 3]], np.int32)
    values = np.array([1.0, 2.0, 1.0, 1.0, 0.0])
    by_ldl, by_mumps = np.array([[4.0, 7.0, 3.0]] * 2)
    ldl, mumps = Ldl(Pattern(3, rows - 1, columns - 1), 1), Mumps(_linked(), {})
    try:
        if not ldl.factorise(values) == mumps.factorise(rows, columns, values, 0) == 1:
            raise ArithmeticError("The inertia is wrong.")
        ldl.solve(by_ldl)
        mumps.solve(by_mumps)
    finally:
        mumps.close()
    if not np.allclose([by_ldl, by_mumps], [1.0, 2.0, 3.0]):
        raise ArithmeticError("The solution is wrong.")
    if (reason := _with_ours(refusal, 0, {}, LastAnalysis())) is not None:
        raise OSError(reason)
    return f"QDLDL and MUMPS {mumps.version}"
