"""A nonlinear program: minimise the graph's last output, with bounds on the others."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Bools, Floats, Ints, row_entries, spliced
from .evaluator import Evaluator
from .graph import Affine, Graph
from .hessian import HessianPlan, HessianTooLarge
from .jacobian import JacobianPlan

logger = logging.getLogger("pyomo_cc")

TERM_ERROR = 2e-15  # of a term, after the few operations that made it
_PUSH = 1e-2  # Ipopt's bound_push and bound_frac


@dataclass(frozen=True)
class Box:
    """Lower and upper bounds; a missing one is infinite."""

    lower: Floats
    upper: Floats

    @staticmethod
    def full(count: int, lower: float, upper: float) -> Box:
        return Box(np.full(count, lower, dtype=float), np.full(count, upper, dtype=float))

    @staticmethod
    def stack(*parts: Box) -> Box:
        return Box(
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def take(self, index: Ints | Bools) -> Box:
        return Box(self.lower[index], self.upper[index])

    def spliced(self, index: Ints, part: Box) -> Box:
        """With `part` in these places."""
        return Box(spliced(self.lower, index, part.lower), spliced(self.upper, index, part.upper))

    def widened(self, room: float | Floats) -> Box:
        return Box(self.lower - room, self.upper + room)

    def shifted(self, origin: Floats) -> Box:
        """As measured from `origin`."""
        return Box(self.lower - origin, self.upper - origin)

    def clip(self, values: Floats) -> Floats:
        """Clip a vector, or each column of a batch."""
        return np.minimum(np.maximum(values.T, self.lower), self.upper).T

    def around(self, centre: Floats, radius: float | Floats) -> Box:
        """The part within `radius` of the nearest point to `centre`."""
        centre = self.clip(centre)
        return Box(np.maximum(self.lower, centre - radius), np.minimum(self.upper, centre + radius))

    @np.errstate(invalid="ignore")
    def push_inside(self, x: Floats) -> Floats:
        """Where Ipopt, with its default options, starts when it is given `x`."""
        width = self.upper - self.lower
        lower = self.lower + _PUSH * np.minimum(np.maximum(1, np.abs(self.lower)), width)
        upper = self.upper - _PUSH * np.minimum(np.maximum(1, np.abs(self.upper)), width)
        return np.fmin(np.fmax(x, lower), upper)

    @np.errstate(invalid="ignore")
    def residuals(self, values: Floats) -> Floats:
        """The signed distance of each value from its range; NaN where the value is undefined."""
        return values - self.clip(values)

    def slacks(self, values: Floats) -> Floats:
        """The distance of each value from its nearer end; negative outside."""
        return np.minimum(values - self.lower, self.upper - values)

    def room(self, values: Floats, directions: Floats) -> Floats:
        """The distance to the upper end where the direction is positive, else to the lower."""
        return np.where(directions > 0, self.upper - values, values - self.lower)


@dataclass(frozen=True)
class Problem:
    """It pickles. Its methods share one evaluator, so one thread may use it at a time."""

    graph: Graph
    bounds: Box  # of the variables
    limits: Box  # of the constraints
    # How far folding its constants may have moved each constraint; infinite if that is unknown.
    rounding: Floats | None = None
    constant: float = 0.0  # of the objective, if it has been taken out: only a log shows it

    @property
    def n(self) -> int:
        return len(self.bounds)

    @property
    def m(self) -> int:
        return len(self.limits)

    @cached_property
    def jacobian_plan(self) -> JacobianPlan:
        return JacobianPlan.of(self.graph)

    @cached_property
    def hessian_plan(self) -> HessianPlan | None:
        """None if the Hessian is too large to form."""
        try:
            return HessianPlan.of(self.graph, self.jacobian_plan)
        except (HessianTooLarge, MemoryError):
            logger.warning(
                "The Hessian has too many entries, so it is not formed, and "
                "Ipopt uses its limited-memory approximation. To keep the exact Hessian, give each "
                "long sum inside a nonlinear term its own Var and Constraint."
            )
            return None

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.graph, self.jacobian_plan)

    def batch_evaluator(self, size: int) -> Evaluator:
        return Evaluator(self.graph, self.jacobian_plan, size)

    @cached_property
    def row_starts(self) -> Ints:
        """Where each output's entries start in `evaluator.jacobian()`; the objective is last."""
        return self.jacobian_plan.outputs.rows.searchsorted(np.arange(self.m + 2))

    @property
    def row_lengths(self) -> Ints:
        """How many variables each constraint has."""
        return np.diff(self.row_starts)[:-1]

    @property
    def has_objective(self) -> bool:
        return bool(self.row_starts[-1] > self.row_starts[-2])

    @cached_property
    def nonlinear(self) -> Bools:
        """For each output, the objective included, whether it is nonlinear."""
        rows, slots, _ = row_entries(self.graph.outputs.matrix, 0, self.m + 1)
        return np.bincount(rows[slots >= self.n], minlength=self.m + 1) > 0

    @cached_property
    def in_nonlinear_terms(self) -> Bools:
        """For each variable, whether some node has it in an argument."""
        slots = self.graph.arguments.matrix.indices
        return np.bincount(slots[slots < self.n], minlength=self.n) > 0

    @property
    def equations(self) -> Bools:
        return self.limits.lower == self.limits.upper

    @property
    def has_inequalities(self) -> bool:
        limits = self.limits
        return bool((~self.equations & ((limits.lower > -np.inf) | (limits.upper < np.inf))).any())

    @property
    def movable(self) -> Bools:
        """The variables that their bounds do not fix."""
        return self.bounds.lower < self.bounds.upper

    @property
    def has_freedom(self) -> bool:
        """Whether the variables that can move outnumber the equations."""
        return bool(self.movable.sum() > self.equations.sum())

    @property
    def has_surplus(self) -> bool:
        """Whether the equations outnumber those variables, which Ipopt refuses."""
        return bool(self.equations.sum() > self.movable.sum())

    @cached_property
    def limit_sizes(self) -> Floats:
        """Each output's smaller absolute limit; 0 where it has none, as for the objective."""
        limits = np.minimum(np.abs(self.limits.lower), np.abs(self.limits.upper))
        return np.append(np.where(limits < np.inf, limits, 0), 0)

    @cached_property
    def _terms(self) -> tuple[Ints, Ints, Floats]:
        """The row, slot and absolute coefficient of each term."""
        rows, slots, coefficients = row_entries(self.graph.outputs.matrix, 0, self.m + 1)
        return rows, slots, np.abs(coefficients)

    def term_sizes(self) -> Floats:
        """Each output's absolute terms and limit added up, at the point last evaluated."""
        rows, slots, coefficients = self._terms
        terms = coefficients * np.abs(self.evaluator.slots[slots])
        return np.bincount(rows, terms, self.m + 1) + self.limit_sizes

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        """The objective and the constraint bodies."""
        values = self.evaluator.values(x)
        return float(values[-1]), values[:-1].copy()

    def derivatives(self, x: Floats) -> tuple[Floats, sparse.csr_array]:
        """The objective's gradient and the constraints' Jacobian."""
        self.evaluator.values(x)
        data, columns = self.evaluator.jacobian().copy(), self.jacobian_plan.outputs.columns
        split = self.row_starts[self.m]
        gradient = np.zeros(self.n)
        gradient[columns[split:]] = data[split:]
        parts = data[:split], columns[:split].copy(), self.row_starts[:-1].copy()
        return gradient, sparse.csr_array(parts, (self.m, self.n))

    def violations(self, x: Floats) -> Floats:
        """How far each constraint is from its limits; infinite where it is undefined."""
        violations = np.abs(self.limits.residuals(self.evaluate(x)[1]))
        violations[np.isnan(violations)] = np.inf
        return violations

    def violation(self, x: Floats) -> float:
        """The largest violation of a constraint or bound."""
        if not np.isfinite(x).all():
            return np.inf
        outside = np.abs(self.bounds.residuals(x)).max(initial=0.0)
        return float(self.violations(x).max(initial=outside))

    def with_limits(self, limits: Box) -> Problem:
        """The same functions under other limits. The two problems share their evaluator."""
        return self._twin(limits=limits)

    def with_bounds(self, bounds: Box) -> Problem:
        return self._twin(bounds=bounds)

    def with_constant_apart(self) -> Problem:
        """Then no decision can depend on the objective's constant, or lose digits to it."""
        outputs = self.graph.outputs
        bare = Affine(outputs.matrix, np.append(outputs.offsets[:-1], 0.0))
        constant = self.constant + float(outputs.offsets[-1])
        if not np.isfinite(constant):
            return self
        return replace(self, graph=replace(self.graph, outputs=bare), constant=constant)

    def _twin(self, **changes: Any) -> Problem:
        twin = replace(self, **changes)
        vars(twin).update(vars(self), **changes)
        vars(twin).pop("limit_sizes", None)
        return twin

    def with_constraints(self, rows: Affine, limits: Box) -> Problem:
        """A problem with no objective, whose constraints are these rows over the graph's slots."""
        nothing = Affine(sparse.csr_array((1, self.graph.slots)), np.zeros(1))
        return Problem(self.graph.with_outputs(Affine.stack([rows, nothing])), self.bounds, limits)

    def subproblem(self, rows: Ints) -> Problem:
        """These constraints alone, with no objective."""
        part = self.with_constraints(self.graph.outputs.take(rows), self.limits.take(rows))
        return part if self.rounding is None else replace(part, rounding=self.rounding[rows])

    def without_objective(self) -> Problem:
        return self.subproblem(np.arange(self.m))

    def __getstate__(self) -> dict[str, Any]:
        # An evaluator's calls are bound to its buffers, which a copy would not share.
        return {name: value for name, value in vars(self).items() if name != "evaluator"}
