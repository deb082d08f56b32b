"""Kinks, powers at a bound, poles, plateaus and complementarity, against closed forms."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import Expr_if, ceil, exp, floor, log, sqrt, tanh
from pyomo.mpec import Complementarity, complements
from scipy.optimize import brentq, minimize_scalar

from benchmarks import rough
from tests.helpers.small import attempt, model, solved


def larger(a, b):
    return Expr_if(a >= b, a, b)


def distances(x, y, *sites):
    return sum(weight * sqrt((x - a) ** 2 + (y - b) ** 2) for weight, a, b in sites)


def intermediate(T, exp=exp):
    first, second = 1e9 * exp(-12000 / T), 1e12 * exp(-17000 / T)
    return first / (1 + first) / (1 + second)


def defined_cost(x, cost, total):
    return [total, cost == abs(x - 40) + 0.1 * x, total == 2 * cost + 1]


LINE = (0, 1), (1, 3), (2, 5), (3, 7), (4, 20), (5, 11), (6, -4)
CROSSING = brentq(lambda x: (x - 2) ** 2 - math.exp(x), 0, 2)
BEST_T = minimize_scalar(lambda T: -intermediate(T, math.exp), (500, 600, 700)).x
POSITIVE = 0, None

# The model, the keywords of `model`, and the right values of its first Vars.
CASES = {
    "abs": (lambda x: [abs(x - 0.3)], {}, [0.3]),
    "least deviations": (lambda a, b: [sum(abs(a + b * t - y) for t, y in LINE)], {}, [1, 2]),
    "a site": (lambda x, y: [distances(x, y, (3, 1, 2), (1, 5, 5), (1, -3, 4))], {}, [1, 2]),
    "the larger": (lambda x: [larger((x - 2) ** 2, exp(x))], {"x": 3}, [CROSSING]),
    "the largest of three": (lambda x: [larger(larger(-x, x - 4), 0.5 * x - 3.5)], {"x": 7}, [2]),
    "the smaller": (lambda x: [Expr_if(3 * x <= 8 - x, 3 * x, 8 - x)], {"maximise": True}, [2]),
    "abs in a row": (
        lambda x, y: [(x - 3) ** 2 + (y - 0.2) ** 2, abs(x) + abs(y) <= 1],
        {},
        [1, 0],
    ),
    "a defined cost": (defined_cost, {}, [40, 4, 9]),
    "a root at its bound": (lambda x: [sqrt(x) + x], {"x": (0, 4, 1)}, [0]),
    "six tenths": (
        lambda a, b: [3 * a**0.6 + 4 * b**0.6, a + b == 10],
        {"a": (0, None, 7), "b": (0, None, 3)},
        [10, 0],
    ),
    "the root of a difference": (
        lambda x, y: [sqrt(x - y) + (y - 2) ** 2, x >= y],
        {"x": 5, "y": 1},
        [2, 2],
    ),
    "an arcsine at its edge": (lambda x: [3 * pyo.asin(x)], {"x": (-1, 1)}, [-1]),
    "an arccosine at its edge": (lambda x, y: [pyo.acos(x) + (y - x) ** 2], {"x": (-1, 1)}, [1, 1]),
    "acosh at its edge": (lambda x, y: [pyo.acosh(x) + (y - x) ** 2], {"x": (1, 9)}, [1, 1]),
    "a hyperbola": (lambda u: [None, 1 / (u - 120) == 0.05], {"u": POSITIVE}, [140]),
    "Antoine": (
        lambda T: [None, exp(23.2 - 3816.4 / (T - 46.1)) == 101325],
        {},
        [46.1 + 3816.4 / (23.2 - math.log(101325))],
    ),
    "two sides linked": (lambda v: [None, (v + 30) / (v - 30) == 4], {"v": POSITIVE}, [50]),
    "a covolume": (lambda v: [None, 5800 / (v - 0.03) == 1e4], {}, [0.61]),
    "a far bell": (lambda x: [x, exp(-((x - 90) ** 2)) >= math.exp(-4)], {}, [88]),
    "a yield": (lambda T: [intermediate(T)], {"T": (200, 900), "maximise": True}, [BEST_T]),
    "a far well": (lambda x: [-exp(-((x - 70) ** 2))], {}, [70]),
    "a saturated switch": (lambda x: [(tanh(x - 60) - 0.5) ** 2], {}, [60 + math.atanh(0.5)]),
    "one of two": (
        lambda x, y: [(x - 1) ** 2 + (y - 2) ** 2, x * y == 0],
        {"x": POSITIVE, "y": POSITIVE},
        [0, 2],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_right(name):
    rule, given, right = CASES[name]
    m = model(rule, **given)
    assert not solved(m).doubts
    values = [each.value for each in m.component_data_objects(pyo.Var)][: len(right)]
    assert values == pytest.approx(right, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("kind", rough.KINDS)
def test_planted_answers_are_found(kind):
    m, (right, tolerance) = rough.build(kind, 3, seed=7)
    solved(m)
    assert (np.abs([each.value for each in m.x.values()] - right) <= tolerance).all()


@pytest.mark.parametrize("kind", ["poles", "underflow"])
def test_a_model_too_large_to_search_starts_within_propagated_bounds(kind):
    m, (right, tolerance) = rough.build(kind, 1000, seed=7)
    assert any("constraints imply" in each.start for each in solved(m).launches)
    assert (np.abs([each.value for each in m.x.values()] - right) <= tolerance).all()


def test_a_power_with_a_free_exponent_gets_exact_bounds():
    m = model(lambda x, y: [x**y + x + (y - 1.3) ** 2], x=(0, 4, 1), y=(1.1, 1.9, 1.5))
    assert "exact bounds" in solved(m).launches[-1].start
    assert (m.x.value, m.y.value) == pytest.approx((0, 1.3), abs=1e-5)


def test_duals_after_a_rewrite_are_those_of_the_users_model():
    m = model(defined_cost)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert "smoothed" in solved(m).launches[-1].start
    assert [m.dual[row] for row in m.rows.values()] == pytest.approx([2, 1], rel=1e-5)


def test_transformed_complementarity():
    m = model(lambda x, y: [(x + 1) ** 2 + y**2], x=2, y=2)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y - 2 * m.x >= 0))
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    solved(m)
    assert (m.x.value, m.y.value) == pytest.approx((0, 0), abs=1e-3)


@pytest.mark.parametrize(("n", "seed"), [(5, 5), (5, 14), (5, 16), (20, 8), (20, 14), (20, 33)])
def test_a_false_optimum_with_both_factors_at_zero_is_mended(n, seed):
    m, (right, tolerance) = rough.build("complementarity", n, seed)
    assert not solved(m).doubts
    assert (np.abs([each.value for each in m.x.values()] - right) <= tolerance).all()


def test_a_double_zero_that_is_not_mended_is_a_doubt():
    doubts = solved(rough.build("complementarity", 20, 33)[0], cc_retries=1).doubts
    assert "Both factors in 'rows[" in doubts[0].advice


def test_a_smooth_model_takes_one_launch():
    m = model(lambda x, y: [(x - 1) ** 2 + sqrt(1 + y**2) + 1 / x, exp(x) + y >= 4], x=1)
    assert len(solved(m).launches) == 1


def test_a_failure_far_from_the_kink_of_a_norm_is_not_smoothed():
    m = model(lambda x, y: [distances(x, y, (1, 90, 90)), pyo.sin(x) + pyo.cos(x) == 1.9], x=1, y=1)
    launches = attempt(m)[1].launches
    assert len(launches) > 1
    assert not any("smoothed" in each.start for each in launches)


def planted_root(seed):
    """Two equations with poles, waves and flat terms, which hold at a point far from 0."""
    random = np.random.default_rng(seed)
    point, places = (10 ** random.uniform(0, 2.5, (2, 2))).tolist()
    shapes = (
        lambda u, v, c: 1 / (u - c) + 1 / (v + c),
        lambda u, v, c: u * v / (u - c),
        lambda u, v, c: exp(-c / u) * v,
        lambda u, v, c: pyo.sin(u / c) + u / (v + 1),
        lambda u, v, c: (u - c) ** 3 - 30 * (u - c) + v,
    )
    first, second = (shapes[k] for k in random.choice(len(shapes), 2))

    def sides(x, y):
        return first(x, y, places[0]), second(y, x, places[1])

    return model(
        lambda x, y: [None, *(a == b for a, b in zip(sides(x, y), sides(*point), strict=True))]
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_model_with_a_planted_root_is_not_called_infeasible(seed):
    assert attempt(planted_root(seed))[0] == "optimal"


@pytest.mark.parametrize(
    ("rule", "given", "retries", "words"),
    [
        (lambda x: [None, Expr_if(x >= 1, x + 5, x) == 3], {}, 8, ["rows[0]", "Expr_if", "jump"]),
        (lambda x, y: [x, y >= 0, x + floor(x) == 3.5], {"x": 1}, 2, ["rows[1]", "floor", "jump"]),
        (lambda x: [None, x + ceil(x) == 2.5], {"x": 1}, 2, ["rows[0]", "ceil", "jump"]),
        (lambda x: [abs(x - 0.3)], {}, 0, ["goal", "kink of abs"]),
        (lambda x: [sqrt(x) + x], {"x": (0, 4, 1)}, 0, ["goal", "sqrt"]),
        (lambda u: [None, 1 / (u - 120) == 0.05], {"u": POSITIVE}, 0, ["rows[0]", "division"]),
        (lambda x: [x, exp(-((x - 90) ** 2)) >= 0.5], {}, 0, ["rows[0]", "exp", "flat"]),
        (lambda x: [x, log(-1 - x**2) <= 0], {}, 0, ["rows[0]", "log(-"]),
    ],
)
def test_advice_names_the_constraint_and_the_operator(rule, given, retries, words):
    status, report = attempt(model(rule, **given), cc_retries=retries, max_iter=100)
    assert status != "optimal"
    assert all(word in report.advice for word in words), report.advice


def test_an_innocent_operator_is_not_blamed():
    m = model(lambda x, y: [abs(y - 9), pyo.sin(x) + pyo.cos(x) == 1.9, y <= 1])
    assert "abs" not in attempt(m)[1].advice
