"""In a model with no objective, the Vars that nothing determines, and what has gone missing."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from math import nan
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Var
from scipy import sparse

from ..._forms.scaled import row_sizes, scaled
from ..._model.checks import some_names
from ..._model.compiler import CompiledModel
from ..._problem.arrays import Floats, Ints, diagonal, finite_or_zero
from ..._problem.problem import Problem
from ..._problem.rank import combinations, dependent_rows, refined_solver
from ..._starts.projection import project
from .equations import deactivated, defined_by
from .evidence import STRONG, is_active, is_fixed
from .siblings import Siblings, declared, is_first, time_end
from .suspect import Suspect
from .trials import Trials

_STEP = 1e-2  # to a second solution, in units of the variables
_MOVES = 1e-6  # of the largest entry of a free direction
_PROJECTIONS = 10
_MOST = 3  # suspects of each kind
_NAMED = 5
_SIMULATION = 4  # equations for each inequality and degree of freedom


class _Linearised(NamedTuple):
    problem: Problem
    x: Floats
    jacobian: sparse.csr_array  # of the equations
    dependent: Ints


def undetermined(trials: Trials) -> Iterator[Suspect]:
    compiled, x = trials.solved.compiled, trials.solved.x
    siblings = Siblings(compiled.model)
    found = _linearised(compiled.problem, x, np.maximum(trials.units, np.abs(x)))
    for units in (np.where(x != 0, np.abs(x), 1.0), np.ones(len(x))):
        if len(found.dependent):  # poor units can hide rank, but none can make it
            other = _linearised(compiled.problem, x, units)
            found = other if len(other.dependent) < len(found.dependent) else found
    problem, x, jacobian, dependent = found
    equations = np.flatnonzero(problem.equations)
    freedom = int(problem.movable.sum()) - len(equations) + len(dependent)
    moves = (
        _free_moves(problem, x, jacobian) if freedom > 0 and len(equations) else np.zeros(len(x))
    )
    loose = np.flatnonzero(moves > _MOVES)
    ranked = _ranked(compiled, siblings, loose, moves)
    variables = [variable for _, variable in ranked]
    leads = list(_deactivated(compiled, siblings, variables))
    if len(dependent) and not variables:  # each may have taken the place of a Var's only equation
        variables = _left_out(compiled, siblings, len(dependent))
        freedom = len(variables)
    if variables:
        leads += _dependent(compiled, siblings, jacobian, dependent)
        leads += [(score, _unfixed(each)) for score, each in ranked[:_MOST] if score > STRONG]
    leads.sort(key=lambda lead: -lead[0])
    # Without an objective, inequalities may be the whole point, and any solution may do.
    is_simulation = len(equations) >= _SIMULATION * max(problem.m - len(equations), freedom)
    if problem.m > len(equations) and not is_simulation and not (leads and leads[0][0] > STRONG):
        return
    yield from (suspect for score, suspect in leads if score > 1)
    if variables:
        lacking = "one equation is" if freedom == 1 else f"{freedom:,} equations are"
        advice = (
            f"Nothing determines {some_names(variables, _NAMED)}: other values solve the model as "
            f"well, and {lacking} lacking. Fix as many Vars, or add equations or an objective."
        )
        yield Suspect("undetermined", (*variables,), advice)
    yield from (suspect for score, suspect in leads if score <= 1)


def _linearised(problem: Problem, x: Floats, units: Floats) -> _Linearised:
    form = scaled(problem, units, row_sizes(problem, x, units))
    jacobian = _jacobian(form.problem, form.point_in(x), np.flatnonzero(problem.equations))
    return _Linearised(form.problem, form.point_in(x), jacobian, dependent_rows(jacobian))


def _jacobian(problem: Problem, x: Floats, rows: Ints) -> sparse.csr_array:
    jacobian = problem.derivatives(x)[1][rows]
    jacobian.data = finite_or_zero(jacobian.data)
    return sparse.csr_array(jacobian @ diagonal(problem.movable.astype(float)))


def _free_moves(problem: Problem, x: Floats, jacobian: sparse.csr_array) -> Floats:
    """How far each variable differs at a second solution. Rank at one point can mislead."""
    direction = np.random.default_rng(0).uniform(0.5, 1.5, problem.n) * problem.movable
    direction -= refined_solver(jacobian)(jacobian @ direction)
    direction /= np.abs(direction).max() or 1.0
    allowed = max(10 * problem.violation(x), 1e-8)
    for step in (_STEP, -_STEP, _STEP / 10, -_STEP / 10):
        other = project(problem, x + step * direction, _PROJECTIONS)
        distance = np.abs(other - x).max()
        if problem.violation(other) <= allowed and distance > abs(step) / 2:
            return np.where(np.abs(direction) > _MOVES, np.abs(other - x) / distance, 0.0)
    return np.zeros(problem.n)


def _ranked(
    compiled: CompiledModel, siblings: Siblings, loose: Ints, moves: Floats
) -> list[tuple[float, Any]]:
    """First those that look like inputs."""
    defined = defined_by(compiled.constraints) if len(loose) else {}
    states = {
        id(parent.get_state_var())
        for parent in {id(p): p for p in map(declared, compiled.variables)}.values()
        if hasattr(parent, "get_state_var")
    }
    ranked = []
    for k in loose:
        variable = compiled.variables[k]
        parent = declared(variable)
        share = max(siblings.shares(variable, is_fixed))
        score = 6 * share**2 + 0.1 * np.log10(moves[k])
        score += 3.0 * (id(parent) in states and time_end(variable) < 0)
        score += 0.7 * (parent is variable) + (0.3 - share) * is_first(variable)
        ranked.append((float(score - 1.0 * (id(variable) in defined)), variable))
    return sorted(ranked, key=lambda each: -each[0])


def _left_out(compiled: CompiledModel, siblings: Siblings, most: int) -> list[Any]:
    """The free Vars that no constraint uses, if they are few and their siblings are all used."""
    used = set(map(id, compiled.variables))

    def is_used(variable: Any) -> float:
        return float(variable.fixed or id(variable) in used)

    every = compiled.model.component_data_objects(Var, active=True)
    found = list(islice((v for v in every if not is_used(v) and not time_end(v)), most + 1))
    is_odd = all(declared(v) is v or max(siblings.shares(v, is_used)) > 0.6 for v in found)
    return found if len(found) <= most and is_odd else []


def _unfixed(variable: Any) -> Suspect:
    why = f"others of '{declared(variable).local_name}' are fixed"
    if time_end(variable) < 0:
        why = "it may need an initial condition"
    advice = f"'{variable.name}' is free and nothing determines it; {why}."
    return Suspect("unfixed", (variable,), advice)


def _deactivated(
    compiled: CompiledModel, siblings: Siblings, loose: list[Any]
) -> Iterator[tuple[float, Suspect]]:
    """A Var that only such an equation uses is not determined either: it has no row at all."""
    ids, used = set(map(id, loose)), set(map(id, compiled.variables))
    found = []
    for constraint, variables in deactivated(compiled):
        if not constraint.equality:
            continue
        share = max(siblings.shares(constraint, is_active)) * (0.3 if time_end(constraint) else 1)
        left = [each for each in variables if id(each) in ids]
        if not left and share > 0.6 and not is_first(constraint):
            left = [each for each in variables if id(each) not in used][:1]
        if left:
            though = ", though its siblings are active" if share > 0.6 else ""
            advice = f"'{constraint.name}' is deactivated{though}, and nothing determines "
            suspect = Suspect("deactivated", (constraint,), f"{advice}{some_names(left)} in it.")
            found.append((2.0 + 5 * share**2 - 1.5 * abs(time_end(constraint)), suspect))
    yield from sorted(found, key=lambda each: -each[0])[:_MOST]


def _dependent(
    compiled: CompiledModel, siblings: Siblings, jacobian: sparse.csr_array, dependent: Ints
) -> Iterator[tuple[float, Suspect]]:
    equations = np.flatnonzero(compiled.problem.equations)
    lengths = dict(zip(map(id, compiled.constraints), compiled.problem.row_lengths, strict=True))

    def length(constraint: Any) -> float:
        return float(lengths.get(id(constraint), nan))

    def blame(constraint: Any) -> tuple[bool, bool, float]:
        """First one that is unlike its siblings, or has none; then the longest; then the last."""
        spread = siblings.spread(constraint, length)
        is_odd = bool(spread and spread.count > 1 and spread.surprise(length(constraint)))
        return is_odd, spread is None, length(constraint)

    for row, multiples in zip(
        dependent[:_MOST], combinations(jacobian, dependent, dependent[:_MOST]), strict=False
    ):
        rows = np.union1d(np.flatnonzero(np.abs(multiples) > _MOVES), [row])
        group = [compiled.constraints[k] for k in equations[rows][::-1]]
        group.sort(key=blame, reverse=True)
        says = f"follows from {some_names(group[1:], _NAMED)}" if group[1:] else "has no slope"
        advice = (
            f"'{group[0].name}' {says} here, so it determines nothing. Put another in its place."
        )
        yield 3.0, Suspect("dependent", (*group,), advice)
