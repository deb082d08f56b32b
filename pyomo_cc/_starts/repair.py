"""Move a start to where every function has derivatives and every violation has a gradient."""

from __future__ import annotations

import numpy as np

from .._problem.arrays import Bools, Floats
from .._problem.problem import Problem
from .._process.clock import NEVER, Deadline
from .domains import Domains
from .projection import project

_NUDGE = 0.5
_FLAT = 1e-24  # squared gradient, relative to the squared violation, that counts as none
_SATISFIED = 1e-8
# Each round's margin inside the domains, side for a zero divisor, and size of a random move.
_ROUNDS = (
    (1e-1, 1, 0.0),
    (1e-1, 1, 0.1),
    (1e-3, -1, 0.1),
    (1e-3, 1, 1.0),
    (1e-6, -1, 1.0),
    (1e-3, 1, 10.0),
    (1e-6, 1, 100.0),
    (1e-6, -1, 1e4),
)
_PROJECTIONS = 40


def repair(
    problem: Problem, x: Floats, random: np.random.Generator, deadline: Deadline = NEVER
) -> Floats:
    """A start with nothing wrong comes back as it is, within the bounds."""
    x = enter_domains(problem, x, random, deadline)
    flat = _flat_rows(problem, x)
    if not flat.any():
        return x
    nudged = _moved(problem, x, flat, _NUDGE * random.uniform(0.5, 1.0, problem.n))
    nudged = enter_domains(problem, nudged, random, deadline)
    return x if _broken_rows(problem, nudged).any() else nudged


def needs_repair(problem: Problem, x: Floats) -> bool:
    return bool(_broken_rows(problem, x).any() or _flat_rows(problem, x).any())


def enter_domains(
    problem: Problem, x: Floats, random: np.random.Generator, deadline: Deadline = NEVER
) -> Floats:
    """Failing that, the point at which the fewest functions are undefined."""
    x = problem.bounds.clip(x)
    # Ipopt scales the problem at the point it is given, but starts a little inside the bounds.
    inner = problem.bounds.push_inside(x)
    broken = _broken_rows(problem, inner)
    if not broken.any():
        return x if (x == inner).all() or not _broken_rows(problem, x, 1).any() else inner
    if not _broken_rows(problem, x).any():
        return x
    best, fewest = inner, broken.sum()
    domains = Domains(problem, guarded=False)
    for count, (margin, side, size) in enumerate(_ROUNDS):
        if count == 2 and problem.graph.has_branches:
            domains = Domains(problem, guarded=True)
        moves = size * random.uniform(0.5 if count < 2 else -1.0, 1.0, problem.n)
        trial = _moved(problem, best, broken, moves)
        trial = project(domains.around(trial, margin, side), trial, _PROJECTIONS, deadline)
        for candidate in (problem.bounds.push_inside(trial), trial):
            now_broken = _broken_rows(problem, candidate)
            if now_broken.sum() < fewest:
                best, broken, fewest = candidate, now_broken, now_broken.sum()
        if not fewest or deadline.passed:
            return best
    return _shrunk(problem, best)


def _shrunk(problem: Problem, x: Floats) -> Floats:
    """High powers overflow far from the origin, with no domain to say so."""
    for root in (0.5, 0.1, 0.01):
        trial = problem.bounds.push_inside(np.sign(x) * np.minimum(np.abs(x), np.abs(x) ** root))
        if not _broken_rows(problem, trial).any():
            return trial
    return x


def _broken_rows(problem: Problem, x: Floats, order: int = 2) -> Bools:
    """The outputs whose value, or a derivative up to this order, is undefined."""
    evaluator = problem.evaluator
    broken = ~np.isfinite(evaluator.values(x))
    broken[problem.jacobian_plan.outputs.rows[~np.isfinite(evaluator.jacobian())]] = True
    # Second partials belong to nodes, not rows, and a branch not taken may leave some undefined.
    checks_second = order == 2 and not broken.any() and not problem.graph.has_branches
    if checks_second and not np.isfinite(evaluator.second_partials()).all():
        return problem.nonlinear.copy()
    return broken


@np.errstate(all="ignore")
def _flat_rows(problem: Problem, x: Floats) -> Bools:
    """The outputs that are violated constraints without a gradient."""
    violations = np.append(problem.violations(x), 0.0)
    rows = problem.jacobian_plan.outputs.rows
    squares = np.bincount(rows, problem.evaluator.jacobian() ** 2, problem.m + 1)
    flat = squares <= _FLAT * np.minimum(violations, 1.0) ** 2
    return flat & problem.nonlinear & (violations > _SATISFIED)


def _moved(problem: Problem, x: Floats, outputs: Bools, moves: Floats) -> Floats:
    """Move these outputs' variables, by amounts relative to their sizes and ranges."""
    pattern, bounds = problem.jacobian_plan.outputs, problem.bounds
    involved = np.zeros(problem.n, dtype=bool)
    involved[pattern.columns[outputs[pattern.rows]]] = True
    step = involved * moves * np.minimum(np.maximum(1, np.abs(x)), bounds.upper - bounds.lower)
    blocked = (x + step > bounds.upper) | (x + step < bounds.lower)
    return bounds.clip(x + np.where(blocked, -step, step))
