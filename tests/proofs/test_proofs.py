"""`infeasible` must never be wrong, so each kind of proof meets models that are barely feasible."""

from math import inf

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.environ import exp, log, sqrt

from pyomo_cc import check_feasibility
from pyomo_cc._model.compiler import compile_model
from pyomo_cc._problem.problem import Box
from pyomo_cc._process.clock import NEVER
from pyomo_cc._proofs.allowance import widened
from pyomo_cc._proofs.convexity import convex_sides
from pyomo_cc._proofs.cuts import tangents_clash
from pyomo_cc._proofs.propagation import tightened
from tests.helpers.feasibility import (
    FREE,
    compiled_of,
    linear_part_infeasible,
    model_feasible_at,
    model_of,
    random_expression,
)

POSITIVE, NEGATIVE = (0, None), (None, 0)


def feasible_cases(seed, count):
    random = np.random.default_rng(seed)
    for _ in range(count):
        point = (random.normal(size=3) * random.choice([0, 1, 1, 1, 30], 3)).tolist()
        compiled = compile_model(model_feasible_at(point, random, 3), objective=False)
        assert compiled.problem.violation(compiled.start) <= 1e-9
        yield widened(compiled.problem, 1e-6), compiled.start, random


def test_propagation_keeps_a_feasible_point():
    narrowed = 0
    for problem, x, _ in feasible_cases(0, 150):
        box = tightened(problem, NEVER)
        assert box is not None
        assert (box.clip(x) == x).all()
        narrowed += (box.lower > problem.bounds.lower).any()
    assert narrowed > 30


def test_tangents_taken_anywhere_keep_a_feasible_point():
    for problem, x, random in feasible_cases(1, 15):
        convex = problem.with_limits(convex_sides(problem))
        assert not tangents_clash(convex, x + random.normal(size=len(x)), NEVER)


def test_propagation_is_as_tight_as_pyomos():
    def rows(x, y, z, u):
        return [x * y + z == 1, exp(z) <= 5, u**2 + x <= 3, log(u + 3) >= y, z / (u + 4) >= 0.1]

    m = model_of(rows, [(-1, 1), (-2, 2), FREE, FREE])
    compiled = compile_model(m)
    box = tightened(compiled.problem, NEVER)
    fbbt(m)
    theirs = np.array([variable.bounds for variable in compiled.variables])
    assert np.column_stack([box.lower, box.upper]) == pytest.approx(theirs, abs=1e-2)


@pytest.mark.parametrize(
    ("rows", "bounds"),
    [
        (lambda x: [log(1 + exp(-x)) <= 1, x**2 <= 55**2], (50, 60)),  # absorption
        (lambda x: [exp(-x) <= 1, x**2 <= 850**2], (800, 900)),  # underflow
        (lambda x: [1 / (1 + exp(-x)) >= 0.5, x**2 <= 50**2], (40, 60)),
        (lambda x: [pyo.tanh(x) >= 1], (30, 40)),
        (lambda x: [pyo.Expr_if(x >= 0, log(x), x) <= -1], (-5, -2)),  # a branch not taken
        (lambda x: [1 / x <= -1e9], (-1, 1)),
        (lambda x: [pyo.sin(x) >= 1], (1e6, 1e6 + 7)),
    ],
)
def test_propagation_at_the_edges_of_arithmetic(rows, bounds):
    assert tightened(widened(compiled_of(rows, [bounds]).problem, 1e-9), NEVER) is not None


@pytest.mark.parametrize(
    ("body", "bounds", "shape"),
    [
        (lambda x, y: x**2 + x * y + y**2, FREE, "convex"),
        (lambda x, y: x**2 - 2 * x * y + y**2 + exp(x), FREE, "convex"),
        (lambda x, y: x**2 - 2.000001 * x * y + y**2, FREE, ""),
        (lambda x, y: x**2 - 1e-20 * y**2, FREE, ""),
        (lambda x, y: (x + 1) * (2 - x) + y, FREE, "concave"),
        (lambda x, y: x * y, POSITIVE, ""),
        (lambda x, y: sqrt((x - 1) ** 2 + 2 * y**2 + 3), FREE, "convex"),
        (lambda x, y: sqrt(x**2 + x * y + y**2 + x + 4), FREE, "convex"),
        (lambda x, y: sqrt(x**2 + y**2 - 1), FREE, ""),
        (lambda x, y: sqrt(x**2 + y), POSITIVE, ""),
        (lambda x, y: (abs(x) ** 3 + abs(y) ** 3) ** (1 / 3), FREE, "convex"),
        (lambda x, y: (x**2 + y**2) ** 0.4, FREE, ""),
        (lambda x, y: log(exp(x) + 2 * exp(y**2) + 1), FREE, "convex"),
        (lambda x, y: log(exp(x) - 1) + y, FREE, ""),
        (lambda x, y: log(1 - x**2) + sqrt(y), FREE, "concave"),
        (lambda x, y: exp(-(x**2)) + y, FREE, ""),
        (lambda x, y: x**3 + 1 / y, POSITIVE, "convex"),
        (lambda x, y: x**3 + 1 / y, NEGATIVE, "concave"),
        (lambda x, y: x**3 + y, FREE, ""),
        (lambda x, y: x**-2 + y, FREE, ""),
        (lambda x, y: x**1.5 + y**-0.5 + abs(x - y), FREE, "convex"),
        (lambda x, y: (x**2 - 1) ** 2 + y, FREE, ""),
        (lambda x, y: (x**2 + 1) ** 2 + pyo.cosh(y), FREE, "convex"),
    ],
)
def test_known_shapes(body, bounds, shape):
    problem = compiled_of(lambda x, y: [(-1, body(x, y), 1)], [bounds] * 2).problem
    sides = convex_sides(problem)
    assert "convex" * int(sides.upper[0] < inf) + "concave" * int(sides.lower[0] > -inf) == shape


@np.errstate(all="ignore")
def check_tangents_lie_below(seed, bounds, count):
    random = np.random.default_rng(seed)

    def rows(*x):
        return [(-1, random_expression(x, random, random.integers(1, 5)), 1) for _ in range(count)]

    problem = compiled_of(rows, [bounds] * 2).problem
    sides, checked = convex_sides(problem), 0
    inside = Box(problem.bounds.lower + 1e-3, problem.bounds.upper - 1e-3)
    for _ in range(40):
        # `a` is often on a bound. `b` is not, as NumPy carries on past a log(0) there.
        a = problem.bounds.clip(2 * random.normal(size=problem.n))
        b = inside.clip(2 * random.normal(size=problem.n))
        at_a, at_b = problem.evaluate(a)[1], problem.evaluate(b)[1]
        gap = (at_b - at_a - problem.derivatives(a)[1] @ (b - a)) / (1 + abs(at_a) + abs(at_b))
        gaps = np.concatenate([gap[sides.upper < inf], -gap[sides.lower > -inf]])
        assert (gaps[np.isfinite(gaps)] >= -1e-9).all()
        checked += (gaps > 1e-3).sum()
    return checked


@pytest.mark.parametrize("bounds", [FREE, POSITIVE, NEGATIVE, (0.1, 3), (-1, 1)])
def test_what_is_called_convex_lies_above_its_tangents(bounds):
    assert check_tangents_lie_below(0, bounds, 1000) > 1000


@pytest.mark.parametrize(
    "rows",
    [
        lambda x, y: [x - y >= 1, x - (1 + 1e-10) * y <= 0],  # from y = 1e10 on
        lambda x, y: [x + 1e-12 * y >= 1, x <= 0],
        lambda x, y: [x + y >= 1.5e-6, x + y <= 0],  # within the tolerance
        lambda x, y: [1e18 * x + y >= 1, 2e-18 * y + x <= -1],
    ],
)
def test_linear_systems_that_only_seem_infeasible(rows):
    assert not linear_part_infeasible(compiled_of(rows, 2).problem, 1e-6)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e17])
def test_linear_systems_that_are_infeasible(scale):
    def rows(x, y, z):
        return [scale * (x - 0.3 * y) >= scale, 0.3 * y - 0.7 * z >= 1, 0.7 * z - x == -1]

    assert linear_part_infeasible(compiled_of(rows, 3).problem, 1e-6)


@pytest.mark.parametrize(
    "rows",
    [
        lambda x, y: [log(x + y) >= 30, x - y == 0],  # flat, and far away
        lambda x, y: [exp(-x) <= y, y <= 0],  # only by the tolerance
        lambda x, y: [x**2 + y**2 <= 2, x + y >= 2],  # at one point
        lambda x, y: [x**2 + y**2 <= -5e-7],
        lambda x, y: [(x - y) ** 2 + 1 <= 1e-9 * (x + y)],
        lambda x, y: [x**2 + y**2 == 4, x + y == 0, x - y <= 0],  # the side that is not convex
        lambda x, y: [(x**2 - 1) ** 2 + 0.3 * x + y**2 <= 0],  # past a local minimum
    ],
)
def test_barely_feasible_models_are_not_called_infeasible(rows):
    m = model_of(rows, 2, (1.0, 0.5))
    assert check_feasibility(m, retries=2, tolerance=1e-6).verdict != "infeasible"


@pytest.mark.parametrize(
    "rows",
    [
        lambda x, y: [x**2 + y**2 <= 2, x + y >= 2.0001],
        lambda x, y: [x**2 + y**2 == 2, x + y >= 2.1],
        lambda x, y: [(x - y) ** 2 + 1 <= x + y, x + y <= (x - y) / 2],  # no bound is finite
        lambda x, y: [x**2 - 2 * x * y + y**2 <= -1],
        lambda x, y: [abs(x + y) + abs(x - y) <= x - 0.1],  # a kink
        lambda x, y: [sqrt((x + y) ** 2 + (x - y) ** 2) <= x - 0.1],
        lambda x, y: [log(exp(x - y) + exp(y - x)) <= 0.6],
        lambda x, y: [1 / x + 1 / y <= 1, x + y <= 3.99, x >= 0.1, y >= 0.1],
        lambda x, y: [1e12 * (x**2 + y**2) <= 2e12, 1e-3 * (x + y) >= 2.1e-3],
    ],
)
def test_convex_clashes_are_proven(rows):
    result = check_feasibility(model_of(rows, 2, (3.0, 0.5)))
    assert result.verdict == "infeasible"
    assert result.proof in ("convexity", "propagation")
