"""Perturb an optimum, so that a descent from there may reach a better one nearby."""

from __future__ import annotations

import numpy as np

from .._problem.arrays import Floats, Ints
from .._problem.problem import Box, Problem

_SPREADS = -2.0, -0.3  # of a move in all variables, in decades of their units
_SHARES = 0.05, 0.4  # of the variables, when a few move


def shaken(box: Box, x: Floats, units: Floats, random: np.random.Generator) -> Floats:
    """Every variable moves a little."""
    return box.clip(x + units * random.normal(size=len(x)) * 10 ** random.uniform(*_SPREADS))


def redrawn(
    problem: Problem, box: Box, x: Floats, units: Floats, random: np.random.Generator
) -> Floats:
    """A few variables move anywhere within a unit, or to the ends of that range."""
    near, shares = box.around(x, units), random.random(len(x))
    drawn = near.lower + (near.upper - near.lower) * (
        shares.round() if random.random() < 0.5 else shares
    )
    chosen, x = _few(problem, random), x.copy()
    x[chosen] = drawn[chosen]
    return x


def bodies(problem: Problem) -> list[Ints]:
    """Variables that share all their nonlinear constraints, as an object's coordinates do.

    Each array holds two or more such sets of one size, as its rows.
    """
    pattern = problem.jacobian_plan.outputs
    weights = np.random.default_rng(0).random(problem.m + 1) * problem.nonlinear
    hashes = np.bincount(pattern.columns, weights[pattern.rows], problem.n)
    pool = np.flatnonzero(problem.in_nonlinear_terms)
    pool = pool[hashes[pool].argsort(kind="stable")]
    counts = np.unique(hashes[pool], return_counts=True)[1]
    sizes = np.repeat(counts, counts)
    kinds = (pool[sizes == size].reshape(-1, size) for size in np.unique(counts[counts > 1]))
    return [rows for rows in kinds if len(rows) > 1]


def swapped(
    problem: Problem, kinds: list[Ints], box: Box, x: Floats, random: np.random.Generator
) -> Floats | None:
    """Two bodies change places, which no descent makes them do. None if they are alike."""
    pair, moved = random.choice(kinds[random.integers(len(kinds))], 2, replace=False), x.copy()
    moved[pair] = x[pair[::-1]]
    before, after = ((problem.evaluate(at)[0], problem.violations(at).sum()) for at in (x, moved))
    return None if np.allclose(before, after, atol=0) else box.clip(moved)


def _few(problem: Problem, random: np.random.Generator) -> Ints:
    """Of those in nonlinear terms, since they decide the others."""
    pool = np.flatnonzero(problem.in_nonlinear_terms | (not problem.in_nonlinear_terms.any()))
    return random.choice(pool, max(1, int(len(pool) * random.uniform(*_SHARES))), replace=False)
