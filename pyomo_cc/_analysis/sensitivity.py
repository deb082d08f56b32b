"""Derivatives of a solution by its parameters, from the KKT system on the active set.

They exist if the reduced Hessian is regular and the active set stays the same on both sides
(Fiacco's theorem). Where a condition fails, the derivatives that it touches are NaN.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from .._model.checks import some_names
from .._model.compiler import CompiledModel
from .._model.guess import read_guess
from .._problem.arrays import Bools, Floats, Ints, finite_or_zero, spliced
from .._problem.problem import Box
from .active_set import ZERO, ActiveSet, Unsettled
from .derivatives import Linearisation, stacked
from .kinks import Kinks
from .kkt import NEGLIGIBLE
from .parameters import Parametrised, parametrise
from .solved import Solved

_BATCH = 64  # parameters at a time, which bounds the memory
_VARIES = 1e-4  # a derivative's relative change with the choice of multipliers
_SOON = 1e-6  # a relative step
_SPREADS = 3  # from one weakly active row to the next

_CAUSES = {
    "weak": "{rows} is weakly active: it is at its limit with a multiplier of 0. So some "
    "derivatives by {parameters} are one-sided.",
    "degenerate": "{rows} is active but follows from the other active constraints and bounds, and "
    "{parameters} would move it apart from them. So the derivatives are one-sided at best.",
    "tangent": "{rows} touch at the solution, so their multipliers are not unique and do not "
    "determine the derivatives by {parameters}.",
    "tilt": "The reduced Hessian is singular, and a change in {parameters} would make the "
    "solution jump.",
    "kink": "The solution is at a kink or jump of {rows}, so the derivatives by {parameters} are "
    "one-sided at best.",
    "undefined": "The model has no finite derivative by {parameters} at the solution.",
    "hidden": "The value of {parameters} keeps {hidden} out of the problem, and any other value "
    "would bring that in.",
}


@dataclass(frozen=True)
class _Rows:
    """All that can become active: the solved problem's rows, and those that parameters move."""

    origins: Ints  # among the active set's rows
    by_variables: sparse.csr_array
    by_parameters: sparse.csr_array
    room: Box  # how far each can change


class Slopes:
    """It keeps its own arrays, so it stays right whatever happens to the model."""

    @np.errstate(all="ignore")
    def __init__(self, solved: Solved, parameters: list[Any]) -> None:
        self._compiled = compiled = solved.compiled
        self._active = active = _settled(solved)
        moving = parametrise(compiled, parameters, only_affected=True)
        self.parameters, self.x = parameters, active.x
        self.values = moving.compiled.start[moving.columns]
        self._causes: dict[str, tuple[set[int], set[int]]] = defaultdict(lambda: (set(), set()))
        self._differentiate(moving)
        self.matrix = np.zeros((len(self.x), len(parameters)))
        for first in range(0, len(parameters), _BATCH):
            self._solve(np.arange(first, min(first + _BATCH, len(parameters))))
        self.matrix[active.undetermined] = np.nan

    @property
    def notes(self) -> list[str]:
        """Why each NaN is there."""
        notes = []
        if len(loose := np.flatnonzero(self._active.undetermined)):
            names = some_names([self._compiled.variables[k] for k in loose])
            notes.append(
                f"The reduced Hessian is singular: {names} can move at no cost, to second order. "
                "So that has no derivative."
            )
        for kind, (rows, columns) in self._causes.items():
            parameters = some_names([self.parameters[k] for k in sorted(columns)])
            names, hidden = _names(self._compiled, sorted(rows)), some_names(self._hidden)
            note = _CAUSES[kind].format(rows=names, parameters=parameters, hidden=hidden)
            notes.append(note[0].upper() + note[1:])
        return notes

    @np.errstate(all="ignore")
    def switches(self, step: Floats) -> str | None:
        """What a step in the parameters would do to the active set, to first order."""
        active, rows = self._active, self._rows
        forces, gaps = (-(each @ step)[:, None] for each in (self._mixed, self._gaps))
        primal, dual = (each[:, 0] for each in active.system.solve(forces, gaps)[:2])
        change = rows.by_variables @ primal + rows.by_parameters @ step
        noise = self._noise(primal[:, None], abs(rows.by_parameters) @ np.abs(step)[:, None])[:, 0]
        shares = rows.room.room(0 * change, change).clip(0) / np.abs(change)
        shares[~(np.abs(change) > noise)] = inf
        is_held = active.is_active & ~active.is_equation & (active.sides * dual < 0)
        releases = np.where(is_held, np.abs(active.multipliers / dual), inf)
        found = []
        for origins, each, verb in (
            (rows.origins, shares, "reach a limit"),
            (np.arange(len(dual)), releases, "stop being active"),
        ):
            if (count := int((each < 1 - NEGLIGIBLE).sum())) > 0:
                first = origins[np.argsort(each, kind="stable")[:count]]
                names = _names(self._compiled, first.tolist())
                found.append(f"{names} would {verb}, from {each.min():.0%} of the step on")
        return "; ".join(found) or None

    def _differentiate(self, moving: Parametrised) -> None:
        """The right-hand sides, and the derivative of the objective by the envelope theorem."""
        active, problem, n = self._active, moving.compiled.problem, len(self.x)
        at, columns = Linearisation(problem, moving.point(self.x)), moving.columns
        self._rows = rows = _all_rows(active, moving, at)
        sizes, is_tight = active.sizes[rows.origins], active.is_tight[rows.origins]
        slacks = active.limits.slacks(active.at.values)[rows.origins].clip(0) + 10 * ZERO * sizes
        self._is_tight = is_tight & (np.minimum(-rows.room.lower, rows.room.upper) <= slacks)
        # Each active row follows the last of its own that is at the limit which holds it.
        sides = np.where(active.is_equation, active.multipliers, 1.0 * active.sides)
        leads = active.is_active[rows.origins]
        leads &= rows.room.room(0 * sizes, sides[rows.origins]) <= slacks
        leaders = np.arange(len(active.sides))
        leaders[rows.origins[leads]] = np.flatnonzero(leads)
        weights = spliced(0 * sizes, leaders, active.multipliers)[len(leaders) :]
        self._gaps = rows.by_parameters[leaders]
        hessian = at.hessian(weights)[:, columns]
        self._mixed = hessian[:n]
        pulls = at.jacobian[np.flatnonzero(weights)][:, columns].T @ weights[weights != 0]
        self.objective = self._compiled.sign * (at.gradient[columns] + pulls) + 0.0
        self._idle = None
        if (idle := active.idle_multipliers()).any():
            mixed = at.hessian(spliced(0 * sizes, leaders, idle)[len(leaders) :], 0.0)[:n, columns]
            self._idle = idle, active.at.hessian(idle, 0.0), mixed
        self.is_used = problem.graph.reached()[columns]
        hidden = hessian[n + len(columns) :].tocoo()
        self._is_hiding = np.isin(np.arange(len(columns)), hidden.col)
        self._hidden = [moving.compiled.variables[n + len(columns) + k] for k in set(hidden.row)]
        units = np.append(active.units, np.where(at.x[n:] != 0, np.abs(at.x[n:]), 1.0))
        self._moving = moving
        self._kinks = Kinks(active.problem, self.x, active.units), Kinks(problem, at.x, units)

    def _solve(self, columns: Ints) -> None:
        active, rows = self._active, self._rows
        forces, gaps = (-each[:, columns].toarray() for each in (self._mixed, self._gaps))
        forces[active.system.held], gaps[~active.is_active] = 0.0, 0.0
        is_finite = np.isfinite(forces.sum(axis=0) + gaps.sum(axis=0) + self.objective[columns])
        primal, _, exists = active.system.solve(finite_or_zero(forces), finite_or_zero(gaps))
        self.matrix[:, columns] = primal + 0.0
        direct = rows.by_parameters[:, columns].toarray()
        change = np.abs(rows.by_variables @ primal + direct)
        moved = (change > self._noise(primal, np.abs(direct))) & self._is_tight[:, None]
        # A state that has decayed to almost 0 is far from that bound, for how little it moves.
        slacks = (rows.room.slacks(0 * rows.origins) * ~active.is_active[rows.origins])[:, None]
        moved &= (slacks * self._lengths(primal) <= _SOON * change) & exists & is_finite
        if (weak := moved & self._is_weak()[:, None]).any():
            self._mark_one_sided(columns, weak)
        self._rule_out("degenerate", columns, moved & ~weak, rows.origins)
        self._rule_out_tangents(columns, primal)
        self._rule_out("kink", columns, *self._crossed_kinks(columns, primal))
        self._rule_out("tilt", columns, (~exists & is_finite)[None])
        self._rule_out("undefined", columns, ~is_finite[None])
        self._rule_out("hidden", columns, self._is_hiding[None, columns])

    def _noise(self, primal: Floats, direct: Floats) -> Floats:
        """How much of each row's change may be rounding."""
        active, rows = self._active, self._rows
        terms = abs(rows.by_variables) @ np.abs(primal) + direct
        return NEGLIGIBLE * terms + ZERO * active.sizes[rows.origins, None] * self._lengths(primal)

    def _lengths(self, primal: Floats) -> Floats:
        """The largest relative change in each column."""
        return np.abs(primal / self._active.units[:, None]).max(axis=0)

    def _is_weak(self) -> Bools:
        """The rows that are tight without being active, and do not follow from the others."""
        active = self._active
        is_weak = active.is_tight & ~active.is_active
        if is_weak.any():
            every = np.arange(len(is_weak))
            chosen = is_weak | np.isin(every, active.system.rows)
            is_weak &= np.isin(every, active.independent(chosen, active.system.free))
        return is_weak[self._rows.origins]

    def _mark_one_sided(self, columns: Ints, weak: Bools) -> None:
        """On one side the row's multiplier grows, which moves some variables and with them rows."""
        rows, others = self._rows, (self._is_tight & self._is_weak())[:, None]
        self._note("weak", columns, weak, rows.origins)
        weights = (
            np.random.default_rng(0).uniform(1, 2, len(weak)) / self._active.sizes[rows.origins]
        )
        for _ in range(_SPREADS):
            moves = self._active.system.responding(rows.by_variables.T @ (weak * weights[:, None]))
            weak = weak | (others & (abs(rows.by_variables) @ moves > 0))
        self.matrix[:, columns] = np.where(moves, np.nan, self.matrix[:, columns])

    def _rule_out_tangents(self, columns: Ints, primal: Floats) -> None:
        """Rows that are dependent only at this point make the answer vary with the multipliers."""
        if self._idle is None:
            return
        active, (idle, hessian, mixed) = self._active, self._idle
        forces = finite_or_zero(hessian @ primal + mixed[:, columns].toarray())
        change = active.system.solve(forces, np.zeros((len(idle), len(columns))))[0]
        change, size = (np.abs(each / active.units[:, None]) for each in (change, primal))
        varies = change[~active.undetermined].max(axis=0, initial=0) > _VARIES * size.max(axis=0)
        shares = np.abs(idle) * active.sizes
        rows = np.flatnonzero(shares > NEGLIGIBLE * shares.max())
        self._rule_out("tangent", columns, np.tile(varies & size.any(axis=0), (len(rows), 1)), rows)

    def _crossed_kinks(self, columns: Ints, primal: Floats) -> tuple[Bools, Ints]:
        """In the rows that are tight, and the objective, which has the place after all of those."""
        active, moving, last = self._active, self._moving, len(self._active.sides)
        whole = np.zeros((moving.compiled.problem.n, len(columns)))
        whole[: len(primal)], whole[moving.columns[columns], np.arange(len(columns))] = primal, 1.0
        origins = np.concatenate([np.arange(active.problem.m), [last], moving.origins, [last]])
        crossed = [each.crossed(d) for each, d in zip(self._kinks, (primal, whole), strict=True)]
        return np.vstack(crossed) & np.append(active.is_tight, True)[origins, None], origins

    def _rule_out(
        self, kind: str, columns: Ints, found: Bools, origins: Ints | None = None
    ) -> None:
        """`found` has a row for each origin."""
        if found.any():
            self._note(kind, columns, found, origins)
            self.matrix[:, lost := columns[found.any(axis=0)]] = np.nan
            self.objective[lost] = np.nan

    def _note(self, kind: str, columns: Ints, found: Bools, origins: Ints | None) -> None:
        rows, parameters = self._causes[kind]
        parameters.update(columns[found.any(axis=0)].tolist())
        if origins is not None:
            rows.update(origins[found.any(axis=1)].tolist())


def _settled(solved: Solved) -> ActiveSet:
    compiled = solved.compiled
    active = ActiveSet(compiled.problem, solved.x, solved.multipliers, read_guess(compiled).typical)
    try:
        active.settle()
    except Unsettled:
        has_kink = Kinks(compiled.problem, solved.x, active.units, np.sqrt(ZERO)).outputs()
        functions = [*compiled.constraints, *compiled.objectives]
        if has_kink.any():
            raise ValueError(
                "The solution is at a kink or jump of "
                f"{some_names([functions[k] for k in np.flatnonzero(has_kink)])}, where there are "
                "no derivatives. State that with a Var and two inequalities, or smooth it."
            ) from None
        raise ValueError(
            "The solution has no derivatives that can be trusted: Newton's method finds no point "
            "near it that meets the optimality conditions. The active constraints may be "
            "degenerate there, or the solve too rough: try a smaller tol."
        ) from None
    return active


def _all_rows(active: ActiveSet, moving: Parametrised, at: Linearisation) -> _Rows:
    """An old row with a parameter in it loses its limits to the new ones."""
    problem, m, n = moving.compiled.problem, active.problem.m, len(active.x)
    room, origins = active.limits.shifted(active.at.values), moving.origins
    own, is_bound = room.take(origins), origins >= m
    # A constraint has lost terms on the way. A bound may be hidden behind the Var's domain.
    new = problem.limits.shifted(at.values[: problem.m])
    lower = np.where(is_bound, new.lower, np.where(problem.limits.lower > -inf, own.lower, -inf))
    upper = np.where(is_bound, new.upper, np.where(problem.limits.upper < inf, own.upper, inf))
    replaced = origins[~is_bound]
    rooms = (
        room.take(np.arange(m)).spliced(replaced, Box.full(len(replaced), -inf, inf)),
        problem.bounds.take(np.arange(n)).shifted(active.x),
        Box(lower, upper),
    )
    origins, none = (
        np.append(np.arange(m + n), origins),
        sparse.csr_array((m + n, len(moving.columns))),
    )
    by_parameters = stacked(none, at.jacobian[: problem.m][:, moving.columns])
    return _Rows(origins, active.at.jacobian[origins], by_parameters, Box.stack(*rooms))


def _names(compiled: CompiledModel, rows: Iterable[int]) -> str:
    """Of the active set's rows, after which comes the objective."""
    m, n, rows = compiled.problem.m, compiled.problem.n, [*dict.fromkeys(rows)]
    everything = [*compiled.constraints, *compiled.variables, *compiled.objectives]
    functions = some_names([everything[k] for k in rows if not m <= k < m + n])
    bounded = some_names([everything[k] for k in rows if m <= k < m + n])
    return " and ".join(filter(None, [functions, bounded and f"the bound of {bounded}"]))
