"""The runs and examples of Schnabel (1980), unscaled as they are there."""

import math
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cc import check_feasibility
from pyomo_cc._feasibility.phi import Minimum, Phi
from pyomo_cc._feasibility.schnabel import minima, next_p
from pyomo_cc._feasibility.weighting import WEIGHTINGS
from pyomo_cc._local.protocol import Outcome
from pyomo_cc._process.clock import NEVER
from tests.helpers.feasibility import compiled_of, indices, model_of


def table_5_1(x, y):
    ellipse = 4 / math.pi**2 * (x + 1.5 * math.pi) ** 2 + y**2 - 1
    return [pyo.sin(x**2 + y**2) + x <= 0, ellipse <= 0]


def table_5_2(*x):
    x = [0, *x, 0]
    return [x[k - 1] + (x[k] / 2 - 3) * x[k] + 2 * x[k + 1] - 1 <= 0 for k in range(1, 6)]


def table_5_3(x, y, z):
    return [
        x**2 + 2 * y**2 - 4 <= 0,
        x**2 + 2 * y + z**3 - 8 <= 0,
        (x - 1) ** 2 + (2 * y - math.sqrt(2)) ** 2 + (z - 5) ** 2 - 4 <= 0,
    ]


def table_5_4(*x):
    bowls = [sum((1 + (j * k) % 3) * v**2 for j, v in enumerate(x)) / 10 for k in range(10)]
    return [bowl + (1 if k == 0 else -1) <= 0 for k, bowl in enumerate(bowls)]


class Paper:
    def __init__(self, rows, start, weighting="w1"):
        compiled = compiled_of(rows, len(start), start)
        self.problem, self.start = compiled.problem, compiled.start
        self._order = np.argsort([variable.index() for variable in compiled.variables])
        ones = np.ones(self.problem.m)
        self.phi = Phi(self.problem, ones > 0, ones, WEIGHTINGS[weighting])

    def minimum(self, p):
        return self.phi.minimise(self.start, p, NEVER)

    def point(self, minimum):
        return minimum.x[self._order]

    def run(self, delta=1e-6):
        return list(
            minima(self.phi, self.start, lambda x: self.problem.violation(x) <= delta, NEVER)
        )


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_table_5_1_is_feasible(weighting):
    m = model_of(table_5_1, 2, (0, math.sqrt(1.5 * math.pi)))
    check_feasibility(m, weighting=weighting).load()
    assert max(pyo.value(c.body) for c in m.c.values()) <= 1e-6


def test_table_5_1_row_by_row():
    """Its first and last rows are no minima: the sine has many, and a feasible iterate ends it."""
    paper = Paper(table_5_1, (0, math.sqrt(1.5 * math.pi)))
    first, second, third = paper.run()
    assert [first.p, second.p, third.p] == pytest.approx([0, 0.37, 3.7])
    assert first.phi <= -5.2
    assert second.phi == pytest.approx(-2.3, abs=0.05)
    assert paper.point(second) == pytest.approx([-6.3, 0.01], abs=0.1)
    assert paper.problem.violation(third.x) == 0
    last = Paper(table_5_1, (-5.969, 0.01))
    assert last.phi.sides(last.start) == pytest.approx([-6.8, -0.36], abs=0.05)
    assert last.phi.value(last.start, 3.7) == pytest.approx(-0.47, abs=0.005)


def test_table_5_2():
    paper = Paper(table_5_2, [1] * 5)
    assert paper.problem.violation(paper.start) == 0
    first, second = paper.minimum(0), paper.minimum(0.37)
    assert paper.point(first) == pytest.approx([2, 0, 0, 0, 1], abs=1e-6)
    assert first.phi == pytest.approx(-7.5)
    assert paper.phi.sides(first.x) == pytest.approx([-5, 1, -1, 1, -3.5], abs=1e-6)
    assert paper.problem.violation(second.x) == 0
    assert -5 < second.phi <= -4.9  # the paper stops short, at a feasible iterate


def test_table_5_2_from_an_infeasible_start_takes_the_same_two_steps():
    paper = Paper(table_5_2, [9] * 5)
    run = paper.run()
    assert [each.p for each in run] == [0, 0.37]
    assert run[-1].outcome is Outcome.abandoned  # at the first feasible iterate
    assert paper.problem.violation(run[-1].x) <= 1e-6


def test_table_5_3_stops_at_a_minimum_that_is_only_local():
    paper = Paper(table_5_3, (1.0, 0.7, 5.0))
    (only,) = paper.run()
    assert (only.p, only.phi) == (0, pytest.approx(1.73, abs=0.005))
    assert paper.point(only) == pytest.approx([0.333, 0.305, 1.523], abs=1e-3)


def test_table_5_3_has_a_proof_of_another_kind():
    result = check_feasibility(model_of(table_5_3, 3, (1.0, 0.7, 5.0)))
    assert (result.verdict, result.proof, indices(result)) == ("infeasible", "propagation", [1, 2])


def test_table_5_4():
    paper = Paper(table_5_4, [1] * 10)
    for p, phi in (0, -8.0), (0.4, -6.19), (4, 11.19):
        found = paper.minimum(p)
        assert found.phi == pytest.approx(phi, abs=0.005)
        assert found.x == pytest.approx(0, abs=1e-6)
    assert [each.phi > 0 for each in paper.run()] == [False, False, True]
    result = check_feasibility(model_of(table_5_4, 10, [1] * 10))
    assert (result.verdict, indices(result)) == ("infeasible", [0])


def test_example_3_7_reaches_the_only_feasible_point_in_the_limit():
    paper = Paper(lambda x: [1 - x**3 <= 0, x**2 - 1 <= 0], [2.0])
    for p in 100, 1000:  # the gradient is zero where exp(5 p (x - 1)) is near 3 / 2
        assert paper.minimum(p).x[0] - 1 == pytest.approx(math.log(1.5) / (5 * p), rel=0.01)
    run = paper.run(delta=1e-4)
    assert run[-1].x[0] == pytest.approx(1, abs=1e-4)
    assert all(2 * a.p <= b.p <= 10 * a.p for a, b in pairwise(run[1:]))


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("p", [0.1, 1, 10])
def test_example_3_7_meets_an_equation_at_every_p(weighting, p):
    paper = Paper(lambda x: [1 - x**3 <= 0, x**3 - 1 <= 0], [1.2], weighting)
    assert paper.minimum(p).x[0] == pytest.approx(1, abs=1e-6)


def test_example_4_3():
    def rows(x):
        return [-2 - x <= 0, -10 + 7 * x <= 0]

    assert Paper(rows, [0.0], "w2").minimum(100).x[0] == pytest.approx(0.488, abs=0.005)
    for weighting in WEIGHTINGS:
        result = check_feasibility(model_of(rows, 1), interior=True, weighting=weighting)
        assert result.margin == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("constant", [-1, 1])
def test_an_unbounded_sum_at_p_zero_is_not_followed(constant):
    paper = Paper(lambda x: [x**2 + constant <= 0, x**3 <= 0], [-2.0])
    first, *_, last = paper.run()
    assert first.outcome is Outcome.abandoned
    assert first.phi < 0
    assert (last.phi > 0) == (constant > 0) == (paper.problem.violation(last.x) > 1e-6)


@pytest.mark.parametrize("rate", [-0.2, 0.3])
def test_p_goes_to_the_zero_of_an_exponential_model(rate):
    def at(p):
        phi, slope = math.expm1(rate * (p - 5)) / rate, math.exp(rate * (p - 5))
        return Minimum(p, np.empty(0), phi, slope, np.empty(0), Outcome.optimal)

    assert next_p(at(0.3), at(1.0)) == pytest.approx(5)
    assert next_p(at(0.1), at(0.3)) == pytest.approx(3)
    assert next_p(at(1.0), at(4.0)) == 8


@pytest.mark.parametrize("name", WEIGHTINGS)
def test_weightings_obey_definition_2_1(name):
    w, y, h = WEIGHTINGS[name], np.linspace(-3, 3, 601), 1e-6
    value, slope, bend = w(y)
    assert w(np.zeros(1))[0] == 0
    assert (slope >= 0).all()
    assert (bend >= 0).all()
    assert (w(y + h)[0] - value) / h == pytest.approx(slope, rel=1e-4, abs=1e-5)
    assert (w(y + h)[1] - slope) / h == pytest.approx(bend, rel=1e-4, abs=1e-5)
    low, high = w(np.array([-1e100, 1e100]))[0]
    assert low == (-3 / 16 if name == "w4" else pytest.approx(-1))
    assert 1e99 < high < math.inf


def test_a_wide_constraint_keeps_the_minimum_and_a_sparse_hessian():
    n = 400
    paper = Paper(lambda *x: [sum((v - 1) ** 2 for v in x) <= -1, x[0] ** 2 <= 4], [0.9] * n)
    x = np.linspace(0, 1, 100_001)
    best = (np.expm1((x - 1) ** 2 + 1) + np.expm1(x**2 - 4)).min()
    assert paper.minimum(1.0).phi == pytest.approx(best, abs=1e-6)
    assert len(paper.phi._inner.hessian_plan.rows) <= n + 1
