"""Work out some variables from the equations, while the others hold their values."""

from __future__ import annotations

import numpy as np

from .._problem.arrays import Floats
from .._problem.guess import InitialGuess
from .._problem.problem import Problem
from .._process.clock import Deadline
from .blocks.structure import Incidence, Order, inverse
from .blocks.sweep import Sweep, Swept

_WILD = 1e12  # times the model's largest number


def completed(problem: Problem, x: Floats, guess: InitialGuess, deadline: Deadline) -> Floats:
    """With values for the variables that have none, where they follow from those that have."""
    if guess.given.all() or not (guess.given.any() and problem.equations.any()):
        return x
    incidence = Incidence.of(problem, ~guess.given)
    # Of several equations for a variable, the one that is linear in it is likely its definition.
    pattern = problem.jacobian_plan.outputs
    curved = pattern.varying.rows[~guess.given[pattern.columns[pattern.varying.rows]]]
    tiers = np.minimum(np.bincount(pattern.rows[curved], minlength=problem.m + 1)[:-1], 1)
    matching = inverse(incidence.transposed.matching(tiers), problem.n)
    matching[incidence.undetermined(matching)] = -1
    sweep = Sweep(0, np.random.default_rng(0), deadline)
    order = Order.of(incidence, matching)
    swept = sweep.run(problem, order, problem.bounds.clip(x), guess)
    # Where a block has no root, or a wild one, or one that leaves other equations further off,
    # the given values were guesses and no choices. What hangs together with it then says nothing.
    numbers = np.concatenate([x, problem.limit_sizes, problem.graph.outputs.matrix.data])
    is_wild = np.abs(swept.x) > _WILD * np.abs(numbers).max(initial=1.0)
    parts, misses = incidence.parts(), np.zeros((2, problem.n + problem.m))
    for miss, point in zip(misses, (problem.bounds.clip(x), swept.x), strict=True):
        np.maximum.at(miss, parts[incidence.columns], problem.violations(point)[incidence.rows])
    is_bad = swept.unsolved | (is_wild & problem.in_nonlinear_terms)
    coupled = order.columns[np.bincount(order.blocks)[order.blocks] > 1]
    is_bad[coupled] |= (misses[1] > misses[0])[parts[coupled]]
    return np.where((matching >= 0) & ~np.isin(parts, parts[is_bad]), swept.x, x)


def simulation_order(problem: Problem, guess: InitialGuess) -> Order:
    """The variables that are left over are those that the user most likely chose."""
    incidence = Incidence.of(problem)
    return Order.of(incidence, incidence.matching(guess.chosen() if problem.has_freedom else None))


def simulated(problem: Problem, x: Floats, guess: InitialGuess, sweep: Sweep) -> Swept:
    """Every equation solved. Variables without a value start a little inside their bounds."""
    bounds = problem.bounds
    x = np.where(guess.given | (x != 0), bounds.clip(x), bounds.push_inside(x))
    return sweep.run(problem, simulation_order(problem, guess), x, guess)
