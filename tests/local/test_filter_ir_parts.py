import numpy as np
import pytest
from scipy import sparse

from pyomo_cc._local.filter_ir import qp
from pyomo_cc._local.filter_ir.convexify import Active, convexified
from pyomo_cc._local.filter_ir.feasibility import restoring_step
from pyomo_cc._local.filter_ir.filter import Filter
from pyomo_cc._local.filter_ir.functions import Point
from pyomo_cc._local.filter_ir.linearisation import Linearisation
from pyomo_cc._problem.arrays import diagonal
from pyomo_cc._problem.definiteness import definiteness_test
from pyomo_cc._problem.problem import Box
from pyomo_cc._process.clock import NEVER

pytest.importorskip("piqp")
INF = np.inf


def pair(objective, infeasibility):
    return Point(np.zeros(1), objective, np.zeros(1), np.zeros(1), infeasibility)


def box(lower, upper):
    return Box(np.array(lower, dtype=float), np.array(upper, dtype=float))


def matrix(rows):
    return sparse.csr_array(np.array(rows, dtype=float))


def test_the_filter_needs_a_margin_on_every_pair_and_drops_dominated_ones():
    filter_ = Filter(pair(0, 1))
    for entry in (pair(-1, 4), pair(-3, 6), pair(2, 1), pair(-2, 3), pair(-9, 0)):
        filter_.add(entry)
    assert filter_.pairs == [(-3, 6), (2, 1), (-2, 3)]
    assert all(filter_.accepts(pair(*each)) for each in [(9, 0.9), (0, 2), (-4, 9)])
    rejected = [(0, 3.5), (2, 1 - 1e-9), (-3 - 1e-9, 7), (-1e9, 1e9)]
    assert not any(filter_.accepts(pair(*each)) for each in rejected)


def test_only_an_iteration_that_does_little_for_the_objective_enters_the_filter():
    filter_ = Filter(pair(0, 1))
    filter_.update(pair(5, 1), pair(4, 2))
    filter_.update(pair(4, 2), pair(4.5, 1))
    assert filter_.pairs == [(4, 2)]


@pytest.mark.parametrize("size", [1.0, 1e-10])
@pytest.mark.parametrize(("radius", "expected"), [(10, [1, 2]), (0.5, [0.5, 0.5])])
def test_the_lp_takes_the_shortest_step_that_keeps_what_holds(size, radius, expected):
    """2a + b >= 4 is violated, a <= 1 holds, and the paper's LP would be unbounded."""
    limits, free = box([4 * size, -INF], [INF, size]), box([-INF] * 2, [INF] * 2)
    linear = Linearisation(np.ones(2), matrix([[2, 1], [1, 0]]), limits, free)
    step = restoring_step(linear, np.array([-4 * size, 0]), radius * size, NEVER)
    assert step / size == pytest.approx(expected)


@pytest.mark.parametrize("n", [5, 400])
def test_definiteness_agrees_with_the_eigenvalues(n):
    random = np.random.default_rng(n)
    band = sparse.diags([random.normal(size=n - k) for k in (0, 1, 3)], [0, 1, 3])
    first, second = sparse.csr_array(band + band.T), diagonal(random.uniform(size=n))
    least = np.linalg.eigvalsh((first + 2 * second).toarray())[0]
    test = definiteness_test(first, second)
    assert test(2, np.full(n, 1e-6 - least))
    assert not test(2, np.full(n, -1e-6 - least))


@pytest.mark.parametrize("upper", [1, INF])
def test_convexifying_does_not_move_a_solution_on_the_active_constraints(upper):
    """Minimise a**2 - b**2 / 2 + 2 a b + 9 b, with b = 1 or b >= 1."""
    rows, bounds = matrix([[0, 1]]), box([-5, -5], [5, 5])
    program = qp.QP(matrix([[2, 2], [2, -1]]), np.array([0, 9.0]), rows, box([1], [upper]), bounds)
    convex = convexified(program, Active(rows, np.ones(1), np.array([upper == 1])), 0.0, False)
    solution = qp.solve(convex.program, 1e-10)
    assert solution.x == pytest.approx([-1, 1])
    assert solution.multipliers == pytest.approx([-6])


@pytest.mark.parametrize("seed", range(5))
def test_without_active_constraints_the_hessian_becomes_positive(seed):
    square = np.random.default_rng(seed).normal(size=(6, 6)) * np.logspace(-3, 3, 6)
    nothing, bounds = sparse.csr_array((0, 6)), box([-1] * 6, [1] * 6)
    program = qp.QP(matrix(square + square.T), np.ones(6), nothing, box([], []), bounds)
    convex = convexified(program, Active(nothing, np.zeros(0), np.zeros(0, bool)), 0.0, False)
    assert np.linalg.eigvalsh(convex.program.hessian.toarray())[0] > 0


def test_an_inconsistent_qp_has_only_an_elastic_solution():
    limits = box([2, -INF], [INF, 1])
    program = qp.QP(matrix([[1]]), np.zeros(1), matrix([[1], [1]]), limits, box([-9], [9]))
    assert qp.solve(program, 1e-10) is None
    assert qp.solve(program.elastic(100), 1e-10).x == pytest.approx([1, 1, 0], abs=1e-7)
