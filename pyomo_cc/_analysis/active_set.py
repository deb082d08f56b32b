"""The constraints and bounds that are active at a solution.

An interior-point method ends with small slacks and multipliers but none that is 0, and other
solvers give no multipliers. So the active set is guessed, Newton's method solves its equations to
rounding, and the guess is corrected until every slack and multiplier has the right sign.

Rows are the constraints and then the bounds. A multiplier is positive at an upper limit.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._local.protocol import Multipliers
from .._problem.arrays import Bools, Floats, Ints, diagonal, finite_or_zero, spliced
from .._problem.problem import Box, Problem
from .._problem.rank import dependent_rows
from .._problem.sizes import Sizes
from .derivatives import Linearisation
from .kkt import NEGLIGIBLE, Kkt, kkt_matrix

ZERO = 1e-10  # a slack, multiplier or residual, relative to the terms beside it
_CONSISTENT = 1e-8  # likewise for a row that follows from others, in a model with rounded data
_NEAR = 1e-3  # a relative slack up to which a row may be guessed active
_CREEPING = 1e-2  # the relative residual that is left in a direction without curvature
_FAR = 0.3  # a relative move, beyond which Newton's method has left the solution
_LEAST_FORCE = 1e-4  # the size of a variable's gradient, relative to the largest
_INSIDE = 1e-30  # a variable is held this far from a bound of 0, where a root has no slope
_ROUNDS = 40
_FEWEST_STEPS, _MOST_STEPS = 3, 8


class Unsettled(Exception):
    """No point nearby meets the optimality conditions."""


class ActiveSet:
    """Until `settle` has succeeded, it is the guess at the solver's own point."""

    multipliers: Floats
    sides: Ints  # -1 or 1 for a row that is held at its lower or upper limit, else 0
    system: System  # once it is settled

    @np.errstate(all="ignore")
    def __init__(
        self, problem: Problem, x: Floats, multipliers: Multipliers | None, typical: Floats
    ) -> None:
        self.problem, self.limits = problem, Box.stack(problem.limits, problem.bounds)
        self.is_equation = self.limits.lower == self.limits.upper
        sizes = Sizes.at(problem, x, typical)
        self.units, self.at = sizes.variables, Linearisation(problem, x)
        if not self.at.is_finite:
            self.at = Linearisation(problem, self._inside().clip(x))
        rows = np.append(sizes.rows[:-1], self.units)
        self.sizes = np.where(rows > 0, rows, 1.0)
        self.objective_size = sizes.rows[-1]
        self.undetermined = np.zeros(problem.n, bool)
        self._guess(multipliers)

    @property
    def x(self) -> Floats:
        return self.at.x

    @property
    def is_active(self) -> Bools:
        return self.sides != 0

    @property
    def is_tight(self) -> Bools:
        """The active rows, and after `settle` the weakly active ones."""
        return self.is_active | self._weak | (self._slacks() <= ZERO)

    @np.errstate(all="ignore")
    def settle(self) -> None:
        """Afterwards no inequality with a multiplier of 0 counts as active."""
        guess = self.at, self.multipliers, self.sides, self.undetermined
        # A state that decays towards its bound gets a multiplier from the barrier, and misleads.
        for sides in self.sides, self.sides * self.is_equation:
            try:
                self._switch(sides)
                return self._settle()
            except (Unsettled, RuntimeError):  # or the matrix is singular whatever is done
                self.at, self.multipliers, self.sides, self.undetermined = guess
        raise Unsettled

    def _settle(self) -> None:
        start, was_flat = self.at, False
        for _ in range(_ROUNDS):
            self._hold_variables()
            system = System(self)
            if self._corrected_by_first_step(system):
                continue
            self._newton(system)
            if (np.abs(self._gaps()) > _NEAR * self.sizes)[system.rows].any():
                raise Unsettled
            forces = self._forces(system.hessian)
            if self._corrected(forces) or self._thinned(system):
                continue
            self.undetermined = flat = system.undetermined()
            # A flat direction must show twice: once may be the trace of a long step.
            if self._has_converged(forces, start) and (was_flat or not flat.any()):
                break
            was_flat = bool(flat.any())
        else:
            raise Unsettled
        is_far = (np.abs(self.x - start.x) > _FAR * self.units).any()
        if is_far and abs(self.at.objective - start.objective) > _NEAR * self.objective_size:
            raise Unsettled
        self._weak = self.is_active & ~self.is_equation & (self._strengths(forces) <= ZERO)
        if self._weak.any() or flat.any():
            self._switch(np.where(self._weak, 0, self.sides))
            system = System(self)
            self.undetermined = flat | system.undetermined()
        self.system = system

    def idle_multipliers(self) -> Floats:
        """Some that could be added with no effect on the gradient, as active rows are dependent."""
        shares = np.random.default_rng(0).uniform(1, 2, len(self.sides)) * self.system.is_left_out
        return self._balanced(self.system, shares * self.objective_size / self.sizes)

    def _balanced(self, system: System, multipliers: Floats) -> Floats:
        """These multipliers of rows that are left out, with others that cancel them."""
        if not multipliers.any():
            return multipliers
        own = multipliers[:, None]
        return (own + system.solve(-self.at.jacobian.T @ own, 0 * own)[1])[:, 0]

    def _has_converged(self, forces: Floats, start: Linearisation) -> bool:
        errors, flat = np.abs(self._residual()) / forces, self.undetermined
        if (np.abs(self._gaps()) > _CONSISTENT * self.sizes).any():
            return False
        if not flat.any():
            return bool((errors <= ZERO).all())
        # Where the curvature vanishes, as for x**4, Newton's method creeps. It must not be astray.
        bought = np.abs(self.multipliers) @ np.abs(self.limits.residuals(start.values))
        rise = self.at.objective - start.objective - 2 * bought
        is_near = (errors <= np.where(flat, _CREEPING, np.sqrt(ZERO))).all()
        return bool(is_near and rise <= ZERO * (abs(start.objective) + _NEAR * self.objective_size))

    def independent(self, chosen: Bools, free: Ints) -> Ints:
        """Among these rows, some whose slopes in the free variables span those of all."""
        rows = np.flatnonzero(chosen)
        matrix = sparse.csr_array(self.at.jacobian[rows] @ diagonal(self.units))
        # Beside a variable held at 0, a slope that should vanish is left over.
        floor = ZERO * np.minimum(abs(matrix).sum(axis=1), self.sizes[rows])
        matrix.data[np.abs(matrix.data) < np.repeat(floor, np.diff(matrix.indptr)) * _NEAR] = 0.0
        worth = np.where(self.is_equation, 1.0, np.where(self.is_active, 1e-1, 1e-2))[rows]
        return np.delete(rows, dependent_rows(sparse.csr_array(matrix[:, free]), worth))

    def _guess(self, given: Multipliers | None) -> None:
        values, limits, slacks = self.at.values, self.limits, self._slacks()
        nearer = np.where(values - limits.lower <= limits.upper - values, -1, 1)
        self.multipliers, self._weak = np.zeros(len(values)), np.zeros(len(values), bool)
        self.sides = nearer * (self.is_equation | (slacks <= _NEAR**2))
        if not self.problem.has_objective:
            return
        if given is None:
            self.multipliers = self._least_squares_multipliers()
            return
        self.multipliers = finite_or_zero(np.append(given.constraints, given.upper - given.lower))
        pressed = np.sign(self.multipliers).astype(int)
        slacks = limits.room(values, self.multipliers) / self.sizes
        strengths = self._strengths(self._forces(self.at.hessian(self.multipliers)))
        sides = pressed * (slacks <= np.minimum(strengths, _NEAR))
        self._switch(np.where(self.is_equation, nearer, sides))

    def _least_squares_multipliers(self) -> Floats:
        system = System(self, diagonal(self.units**-2.0))
        return system.solve(-self.at.gradient[:, None], np.zeros((len(self.sides), 1)))[1][:, 0]

    def _switch(self, sides: Ints) -> None:
        self.sides, self.multipliers = sides, np.where(sides != 0, self.multipliers, 0.0)

    def _inside(self) -> Box:
        return self.problem.bounds.widened(-_INSIDE * self.units * self.problem.movable)

    def _hold_variables(self) -> None:
        sides, bounds = self.sides[self.problem.m :], self._inside()
        x = np.where(sides < 0, bounds.lower, np.where(sides > 0, bounds.upper, self.x))
        if not np.array_equal(x, self.x):
            self.at = Linearisation(self.problem, x)
        if not self.at.is_finite:
            raise Unsettled
        self._balance()

    def _balance(self) -> None:
        """A bound's multiplier is whatever is left of its variable's gradient."""
        m = self.problem.m
        self.multipliers = np.append(self.multipliers[:m], np.zeros(self.problem.n))
        self.multipliers[m:] = -self._residual() * self.is_active[m:]

    def _residual(self) -> Floats:
        return self.at.gradient + self.at.jacobian.T @ self.multipliers

    def _slacks(self) -> Floats:
        return self.limits.slacks(self.at.values) / self.sizes

    def _forces(self, hessian: sparse.csr_array) -> Floats:
        """For each variable, the size of the terms in the Lagrangian's gradient."""
        held = self.is_active[self.problem.m :]
        stiffness = abs(hessian) @ np.where(held, np.abs(self.x), self.units)
        terms = np.abs(self.at.gradient) + abs(self.at.jacobian).T @ np.abs(self.multipliers)
        forces = finite_or_zero(terms + stiffness)
        # On a bound, the slope of a root is as good as infinite.
        average = (self.objective_size or 1.0) / self.problem.n
        return (
            forces + _LEAST_FORCE * (forces * self.units)[~held].max(initial=average) / self.units
        )

    def _strengths(self, forces: Floats) -> Floats:
        """Each multiplier's share in the gradients that it enters."""
        return np.abs(self.multipliers) * (abs(self.at.jacobian) @ (1 / forces))

    def _gaps(self) -> Floats:
        targets = np.where(self.sides > 0, self.limits.upper, self.limits.lower)
        return np.where(self.is_active, targets - self.at.values, 0.0)

    def _step(self, system: System) -> tuple[Floats, Floats]:
        return system.step(-self._residual(), self._gaps())

    def _corrected_by_first_step(self, system: System) -> bool:
        """A row that is missing from the guess can let the step run far. It is met on the way."""
        step = self._step(system)[0]
        length, change = np.abs(step / self.units).max(), self.at.jacobian @ step
        if length <= _NEAR:
            return False
        room = self.limits.room(self.at.values, change).clip(0) + ZERO * self.sizes
        shares = np.where(self.is_active, np.inf, room / np.abs(change))
        met = shares <= min(1.0, max(2 * shares.min(), _NEAR / length))
        self._switch(np.where(met, np.sign(change).astype(int), self.sides))
        return bool(met.any())

    def _newton(self, system: System) -> None:
        """With one factorisation, which makes it the chord method."""
        last = np.inf
        for count in range(_MOST_STEPS):
            step, change = self._step(system)
            length = np.abs(step / self.units).max()
            has_stalled = count >= _FEWEST_STEPS and not ZERO * _NEAR < length < last
            if has_stalled or length > max(last, _NEAR):
                break
            for share in 1.0, 0.5, 0.1, 0.0:
                if (at := Linearisation(self.problem, self.x + share * step)).is_finite:
                    break
            else:
                raise Unsettled
            self.at, self.multipliers, last = at, self.multipliers + share * change, length
            self._balance()
        system.update(self.at.hessian(self.multipliers), self.at.jacobian)

    def _corrected(self, forces: Floats) -> bool:
        violated = ~self.is_active & (self._slacks() < -ZERO)
        pulled = (self.sides * self.multipliers < 0) & ~self.is_equation
        pulled &= self._strengths(forces) > ZERO
        beyond = np.where(self.at.values > self.limits.upper, 1, -1)
        self._switch(np.where(violated, beyond, self.sides * ~pulled))
        return bool(violated.any() or pulled.any())

    def _thinned(self, system: System) -> bool:
        """If the active rows cannot all hold, let one go, as the dual simplex method does."""
        gaps = np.where(system.is_left_out, self._gaps(), 0.0) / self.sizes
        if abs(gaps[worst := np.abs(gaps).argmax()]) <= _CONSISTENT:
            return False
        change = self._balanced(system, -np.sign(gaps) * (np.arange(len(gaps)) == worst))
        falls = -self.sides * change * ~self.is_equation
        shares = np.abs(change) * self.sizes
        is_falling = (falls > 0) & (shares > NEGLIGIBLE * shares.max())
        ratios = np.where(is_falling, (self.sides * self.multipliers).clip(0) / falls, np.inf)
        if not is_falling.any():
            return False
        self.multipliers = self.multipliers + ratios.min() * change
        self._switch(self.sides * (np.arange(len(ratios)) != ratios.argmin()))
        return True


class System:
    """The linearised optimality conditions on an active set.

    Variables on a bound are eliminated. A row that follows from the others is left out, and its
    multiplier stays as it is.
    """

    hessian: sparse.csr_array

    def __init__(self, active: ActiveSet, hessian: sparse.csr_array | None = None) -> None:
        self._m = m = active.problem.m
        is_held, is_constraint = active.is_active[m:], np.arange(len(active.sides)) < m
        self.free, self.held = np.flatnonzero(~is_held), np.flatnonzero(is_held)
        self.rows = active.independent(active.is_active & is_constraint, self.free)
        self.is_left_out = active.is_active & is_constraint
        self.is_left_out[self.rows] = False
        hessian = active.at.hessian(active.multipliers) if hessian is None else hessian
        self.hessian, self.jacobian = hessian, active.at.jacobian
        matrix, units = self._matrix(), active.units[self.free]
        if not np.isfinite(matrix.data).all():
            raise Unsettled
        bends = abs(matrix) @ np.append(units, np.zeros(len(self.rows)))
        slopes = np.abs(active.at.gradient[self.free])
        root = np.sqrt(((bends[: len(units)] + slopes) * units).max(initial=0) or 1.0)
        scales = np.append(units / root, root / bends[len(units) :])
        self._kkt = Kkt(matrix, len(units), scales, bool(active.undetermined.any()))

    def update(self, hessian: sparse.csr_array, jacobian: sparse.csr_array) -> None:
        """Go to a point nearby, with the same factors."""
        self.hessian, self.jacobian = hessian, jacobian
        self._kkt.matrix = self._matrix()

    def step(self, forces: Floats, gaps: Floats) -> tuple[Floats, Floats]:
        """As `solve`, but rough, and with the held variables and their multipliers left alone."""
        targets = np.append(forces[self.free], gaps[self.rows])[:, None]
        primal, dual = np.split(self._kkt.rough(targets)[:, 0], [len(self.free)])
        return spliced(0 * forces, self.free, primal), spliced(0 * gaps, self.rows, dual)

    def solve(self, forces: Floats, gaps: Floats) -> tuple[Floats, Floats, Bools]:
        """For each column, the changes of the variables and multipliers, and whether they exist.

        They change the Lagrangian's gradient by `forces`, and the active rows by `gaps`.
        """
        primal, dual = np.zeros(forces.shape), np.zeros(gaps.shape)
        primal[self.held] = gaps[self._m + self.held]
        if primal.any():
            parts = forces - self.hessian @ primal, gaps - self.jacobian @ primal
        else:
            parts = forces, gaps
        solution, exists = self._kkt.solve(np.vstack([parts[0][self.free], parts[1][self.rows]]))
        primal[self.free], dual[self.rows] = np.split(solution, [len(self.free)])
        if len(self.held):
            left = forces - self.hessian @ primal - self.jacobian.T @ dual
            dual[self._m + self.held] = left[self.held]
        return primal, dual, exists

    def responding(self, forces: Floats) -> Bools:
        """The variables that each column of forces moves."""
        targets = np.vstack([forces[self.free], np.zeros((len(self.rows), forces.shape[1]))])
        moves = np.zeros(forces.shape, bool)
        moves[self.free] = self._kkt.moves(self._kkt.solve(targets)[0])
        return moves

    def undetermined(self) -> Bools:
        return np.isin(np.arange(self.hessian.shape[0]), self.free[self._kkt.undetermined()])

    def _matrix(self) -> sparse.csr_array:
        free = self.free
        return kkt_matrix(self.hessian[free][:, free], self.jacobian[self.rows][:, free])
