"""Infeasible models whose only irreducible conflict is known.

Each planted constraint has a *witness*: a point that satisfies all the other planted ones. The
harmless constraints share variables with them, and hold at every witness. So the model is
feasible without any one planted constraint, and every infeasible subset contains them all.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

_CORE = 6  # variables that the planted constraints may use
_REACH = 50.0  # no witness lies further out

# From the variables and a random generator: the constraints, and a witness for each.
Plant = Callable[[list[Any], np.random.Generator], tuple[list[Any], Any]]


def _dot(numbers: Any, terms: Any) -> Any:
    return sum(float(number) * term for number, term in zip(numbers, terms, strict=False))


def _rotated(x: list[Any], size: int, random: np.random.Generator) -> tuple[list[Any], Any]:
    """Coordinates along random axes, which blunt bound propagation, and the way back."""
    axes, centre = np.linalg.qr(random.normal(size=(size, size)))[0], random.uniform(-2, 2, size)
    u = [_dot(axis, x) - float(axis @ centre) for axis in axes]
    return u, lambda points: np.array(points) @ axes + centre


def _simplex(size: int) -> np.ndarray:
    """`size + 1` unit vectors that sum to zero."""
    corners = np.eye(size + 1) - 1 / (size + 1)
    corners = corners @ np.linalg.svd(corners)[2][:size].T
    return corners / np.linalg.norm(corners, axis=1, keepdims=True)


def halfspaces(x, random):
    size, gap = int(random.integers(2, 6)), random.uniform(0.01, 0.5)
    (u, back), normals = _rotated(x, size, random), _simplex(size)
    return [_dot(normal, u) >= gap for normal in normals], back(-1.5 * size * gap * normals)


def _balls(x, random, within):
    size = int(random.integers(2, 5))
    (u, back), centres = _rotated(x, size, random), _simplex(size)
    radius = 1 - random.uniform(0.1, 0.9) * (1 - math.sqrt(1 - 1 / size**2))
    squares = [sum((a - float(c)) ** 2 for a, c in zip(u, ctr, strict=True)) for ctr in centres]
    return [within(square, radius) for square in squares], back(-centres / size)


def balls(x, random):
    return _balls(x, random, lambda square, radius: square <= radius**2)


def norms(x, random):
    return _balls(x, random, lambda square, radius: pyo.sqrt(square) <= radius)


def ellipse(x, random):
    """An expanded quadratic with a cross term, and two half-planes that meet outside it."""
    (u, v), back = _rotated(x, 2, random)
    side = random.uniform(1.05, 1.5)
    rows = [u**2 + u * v + v**2 <= 3, u >= side, v >= side]
    return rows, back([(2, 2), (-side / 2, side), (side, -side / 2)])


def exponentials(x, random):
    (u, v, w), back = _rotated(x, 3, random)
    gap = random.uniform(0.02, 0.5)
    rows = [pyo.exp(u) + pyo.exp(v) <= w, u + v >= 0, w <= 2 - gap]
    return rows, back([(1, 1, 0), (-2, -2, 1), (0.1, 0.1, 3)])


def logarithms(x, random):
    """Its witnesses keep within the domains, which the other constraints also need."""
    (u, v, w), back = _rotated(x, 3, random)
    gap = random.uniform(0.02, 0.5)
    rows = [pyo.log(u) + pyo.log(v) >= w, u**1.5 + v**1.5 <= 2, w >= gap]
    return rows, back([(0.5, 0.5, 1), (3, 3, 1), (0.9, 0.9, -1)])


def hyperbola(x, random):
    (u, v), back = _rotated(x, 2, random)
    rows = [u * v >= random.uniform(1.05, 2), u**2 + v**2 <= 2]
    return rows, back([(0, 0), (2, 2)])


def circles(x, random):
    """Two equations: one circle lies inside the other."""
    (u, v), back = _rotated(x, 2, random)
    shift = random.uniform(0.3, 0.9)
    return [u**2 + v**2 == 4, (u - shift) ** 2 + v**2 == 1], back([(shift, 1), (2, 0)])


def wave(x, random):
    (u, v), back = _rotated(x, 2, random)
    gap = random.uniform(0.05, 0.4)
    rows = [v == pyo.sin(u) + pyo.cos(u), v >= math.sqrt(2) + gap]
    return rows, back([(0, 3), (0, 1)])


def product(x, random):
    u, v, w = x[:3]
    need = random.uniform(4.2, 6)
    rows = [u * v >= w, u**2 <= 4, v**2 <= 4, w >= need]
    return rows, np.array([(0, 0, 7), (7, 1.5, 7), (1.5, 7, 7), (1, 1, 0)])


CONVEX = halfspaces, balls, norms, ellipse, exponentials, logarithms
PLANTS: tuple[Plant, ...] = (*CONVEX, hyperbola, circles, wave, product)


class Planted(NamedTuple):
    model: pyo.ConcreteModel
    conflict: list[Any]
    witnesses: np.ndarray  # values of `model.x`, one row for each constraint of the conflict


def planted(plant: Plant, harmless: int, seed: int) -> Planted:
    """The constraints come in random order, and the Vars have no values."""
    random = np.random.default_rng(seed)
    m = pyo.ConcreteModel(name=plant.__name__)
    count, defined = _CORE + harmless // 3, harmless // 10
    m.x = pyo.Var(range(count + defined))
    x = list(m.x.values())
    clashing, core = plant(x, random)
    witnesses = np.tile(random.uniform(-2, 2, len(x)), (len(core), 1))
    witnesses[:, : core.shape[1]] = core
    for k in np.flatnonzero(random.random(count) < 0.5):
        x[k].bounds = -_REACH, _REACH
    rows = []
    for k in range(harmless):
        # Neighbours, as in most real models; one row in twenty reaches the planted variables.
        near = (random.integers(count) + random.choice(12, 3, replace=False)) % count
        if random.random() < 0.05 and (reached := random.integers(_CORE)) not in near:
            near[0] = reached
        body, a = _BODIES[random.integers(len(_BODIES))], random.uniform(0.2, 1, 3).tolist()
        values = [body(a, point[near].tolist()) for point in witnesses]
        expression = body(a, [x[j] for j in near])
        if k < defined:
            witnesses[:, count + k] = values
            rows.append(x[count + k] == expression)
        else:
            rows.append(expression <= max(values) + random.uniform(0.01, 2))
    rows += clashing
    order = random.permutation(len(rows))
    m.c = pyo.Constraint(range(len(rows)), rule=lambda m, k: rows[order[k]])
    return Planted(m, [m.c[int(k)] for k in order.argsort()[harmless:]], witnesses)


_BODIES = (
    lambda a, x: a[0] * x[0] - a[1] * x[1] + a[2] * x[2],
    lambda a, x: -a[0] * x[0] - a[1] * x[1],
    lambda a, x: (x[0] - a[0]) ** 2 + a[1] * (x[1] - x[2]) ** 2,
    lambda a, x: pyo.exp(0.3 * a[0] * x[0]) - a[1] * x[1] + a[2] * x[2],
    lambda a, x: a[0] * x[0] * x[1] + a[2] * x[2],
    lambda a, x: pyo.sin(x[0]) + a[1] * x[1] - a[2] * x[2],
)
