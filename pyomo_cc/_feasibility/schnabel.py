"""Algorithm 2.3 of Schnabel (1980): minimise phi for a rising sequence of p."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import expm1, log, log1p

import numpy as np

from .._local.protocol import Outcome
from .._problem.arrays import Floats
from .._process.clock import Deadline
from .phi import Minimum, Phi

FIRST_P = 0.37  # the one after 0 in the paper's runs
_LARGEST_P = 1e13
_RUNAWAY = 100.0  # growth of the point, or of its violation, that shows p = 0 to be unbounded
_FAILURES = 2  # inner solves in a row that may fail
_DEPTH = 1e-4  # relative accuracy of the least largest c
_DEPTH_ROUNDS = 12


def minima(
    phi: Phi, x: Floats, is_feasible: Callable[[Floats], bool], deadline: Deadline, p: float = 0.0
) -> Iterator[Minimum]:
    """One for each p, until rule (3.16) holds: the point is feasible, or phi is above 0."""
    previous, failures = None, 0
    while p <= _LARGEST_P and failures <= _FAILURES and not deadline.passed:
        if p:
            found = phi.minimise(x, p, deadline, lambda point, _: is_feasible(point))
        else:
            found = _at_zero(phi, x, is_feasible, deadline)
        yield found
        converged = found.outcome.converged
        if is_feasible(found.x) or (found.phi > 0 and (converged or p)):
            return
        failures = 0 if converged else failures + 1
        p = next_p(previous, found)
        # At p = 0 a satisfied constraint can pay for a violated one, and lead far astray.
        if found.p or phi.value(found.x, p) < phi.value(x, p):
            x = found.x
        previous = found if converged else None


def _at_zero(
    phi: Phi, start: Floats, is_feasible: Callable[[Floats], bool], deadline: Deadline
) -> Minimum:
    """The plain sum can fall for ever through infeasible points. Once below 0, stop following."""
    reach = _RUNAWAY * (1 + np.abs(start).max())
    worst = _RUNAWAY * max(1.0, phi.sides(start).max())

    def stop(x: Floats, value: float) -> bool:
        if is_feasible(x):
            return True
        return bool(value < 0 and (np.abs(x).max() > reach or phi.sides(x).max() > worst))

    found = phi.minimise(start, 0.0, deadline, stop)
    return found if np.isfinite(found.phi) else replace(found, outcome=Outcome.invalid_number)


def next_p(previous: Minimum | None, current: Minimum) -> float:
    """The zero of the model `a exp(b p) + c` that fits (5.1), kept within 2 to 10 times p."""
    from scipy.optimize import brentq

    p, phi, slope = current.p, current.phi, current.slope
    if not p:
        return FIRST_P
    if previous is None or not slope > 0:
        return 10 * p
    step = p - previous.p
    ratio = (phi - previous.phi) / (step * slope)  # this is (1 - exp(-u)) / u, for u = b step

    def misfit(u: float) -> float:
        return (-expm1(-u) / u if u else 1.0) - ratio

    if not misfit(-50.0) > 0 > misfit(50.0):
        return 10 * p
    rate = brentq(misfit, -50.0, 50.0) / step
    growth = -phi * rate / slope
    if growth <= -1:  # the model levels off below 0
        return 10 * p
    return float(np.clip(p + (log1p(growth) / rate if rate else -phi / slope), 2 * p, 10 * p))


def deepest(
    phi: Phi, x: Floats, is_allowed: Callable[[Floats], bool], deadline: Deadline
) -> Floats:
    """Go on towards the point with the least largest `c` (section 4).

    Measuring `c` from its largest value leaves the minimum for `exp` where it is, keeps the terms
    from underflowing, and frees the other weighting functions from the limit in example 4.3.
    """
    level = float(phi.sides(x).max())
    if not np.isfinite(level):
        return x
    p = 1 / max(abs(level), 1.0)
    for _ in range(_DEPTH_ROUNDS):
        found = phi.minimise(x, p, deadline, level=level)
        reached = float(phi.sides(found.x).max())
        if reached < level and is_allowed(found.x):
            x, level = found.x, reached
        # Corollary 4.2: the minimum is within log(m) / p of the best.
        if deadline.passed or log(len(phi) + 1) / p <= _DEPTH * abs(level):
            break
        p *= 10
    return x
