"""The one place that says whether a point is feasible, and whether an end holds up."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np

from .._local.protocol import LocalResult, Outcome
from .._problem.arrays import Floats, Ints
from .._problem.problem import Problem
from .._problem.sizes import Sizes
from .active_set import ActiveSet
from .assessment import Assessment
from .curvature import is_affordable, saddle, shows_no_saddle
from .defect import Defect
from .dependence import dependent_at, set_aside
from .feasibility import feasibility_defects
from .point import KKTPoint
from .stationarity import stationarity_defects
from .tolerances import DOUBT, SAME_VALUE, Tolerances


class _Optimality(NamedTuple):
    defects: list[Defect]
    is_isolated: bool = False
    unchecked: tuple[str, ...] = ()


@dataclass(frozen=True)
class Judge:
    problem: Problem  # as the user wrote it
    typical: Floats
    tolerances: Tolerances = Tolerances()
    is_checking: bool = True  # if not, it takes the local solver's word and its absolute tolerance
    is_exact: bool = True  # whether the Hessian may be formed

    def allowed(self, x: Floats) -> Floats:
        """For each constraint, the violation that counts as feasible near `x`."""
        if not self.is_checking:
            return np.full(self.problem.m, self.tolerances.absolute)
        return self.tolerances.of_rows(Sizes.at(self.problem, x, self.typical).rows[:-1])

    def violated(self, x: Floats) -> Ints:
        return np.flatnonzero(~(self.problem.violations(x) <= self.allowed(x)))

    def point(self, x: Floats) -> Assessment:
        """Of a point that claims no more than its feasibility."""
        plain = Assessment.plain(self.problem, x, self.tolerances.absolute)
        if not self.is_checking or plain.violation in (0, inf):
            return plain
        sizes = Sizes.at(self.problem, x, self.typical)
        defects = feasibility_defects(self.problem, x, sizes, self.tolerances)
        return replace(plain, is_feasible=not any(each.is_doubt for each in defects))

    def end(
        self, x: Floats, solved: Problem, result: LocalResult, start: Floats | None = None
    ) -> Assessment:
        """Of a converged launch. Its `result` belongs to the problem that was `solved`, which may
        be smoothed or have equations set aside. Feasibility is judged on the user's functions.
        """
        problem, tolerances = self.problem, self._tolerances(result.outcome)
        plain = Assessment.plain(problem, x, tolerances.absolute)
        if not self.is_checking:
            return replace(
                plain, is_feasible=plain.is_feasible or result.outcome is Outcome.optimal
            )
        point = self.kkt_point(solved, result) if solved.has_objective else None
        is_same = point is not None and solved.graph is problem.graph
        sizes = point.sizes if point and is_same else Sizes.at(problem, x, self.typical)
        defects = list(feasibility_defects(problem, x, sizes, tolerances))
        found = replace(plain, is_feasible=not any(each.is_doubt for each in defects))
        if point and found.is_feasible:
            optimality = self._optimality(point, result, start, tolerances.looseness)
            defects += [_within(problem, each) for each in optimality.defects]
            found = replace(
                found,
                bought=point.bought,
                uncertainty=point.bought + SAME_VALUE * point.terms,
                is_isolated=optimality.is_isolated,
                unchecked=optimality.unchecked,
            )
        ranked = tuple(sorted(defects, key=lambda each: -each.severity))
        return replace(found, defects=ranked, scale=point.scale if point else 0.0)

    def kkt_point(self, problem: Problem, result: LocalResult) -> KKTPoint:
        typical = np.append(self.typical, np.full(problem.n - len(self.typical), np.nan))
        given = result.multipliers.constraints if result.multipliers else None
        is_usable = given is not None and np.isfinite(given).all()
        return KKTPoint(problem, result.x, given if is_usable else None, typical, self.is_exact)

    def _optimality(
        self, point: KKTPoint, result: LocalResult, start: Floats | None, looseness: float
    ) -> _Optimality:
        problem, defects = point.problem, []
        # Ipopt ignores the objective of what it counts as square, and dependent equations let
        # huge multipliers balance anything.
        is_hinted = not problem.has_freedom or point.has_huge_multipliers
        if is_hinted and len(rows := dependent_at(problem, point.x)):
            defects.append(Defect("dependent", 2.0, rows))
            if point.has_huge_multipliers or any(
                stationarity_defects(point, ActiveSet(point), looseness)
            ):
                point = self.kkt_point(set_aside(problem, rows), replace(result, multipliers=None))
        elif not problem.has_freedom:
            return _Optimality([])
        defects += stationarity_defects(point, active := ActiveSet(point), looseness)
        if shows_no_saddle(point, active, start, result.regularised or bool(defects)):
            return _Optimality(defects, active.is_definite)
        if not is_affordable(active):
            return _Optimality(defects, unchecked=("curvature",))
        return _Optimality([*defects, *saddle(point, active, start)], active.is_definite)

    def _tolerances(self, outcome: Outcome) -> Tolerances:
        usual = self.tolerances
        if outcome is Outcome.square_solved:
            # Its restoration phase also ends so at a least violation that is no root.
            return replace(usual, looseness=usual.looseness / DOUBT)
        if outcome is not Outcome.acceptable:
            return usual
        is_waived = usual.acceptable_looseness == inf > usual.looseness  # by acceptable_* options
        absolute = inf if is_waived else usual.absolute
        return replace(usual, absolute=absolute, looseness=usual.acceptable_looseness)


def _within(problem: Problem, defect: Defect) -> Defect:
    """Without the variables and rows that a form has added."""
    return replace(
        defect,
        rows=defect.rows[defect.rows < problem.m],
        columns=defect.columns[defect.columns < problem.n],
        better=None if defect.better is None else defect.better[: problem.n],
    )
