"""Optimal means right, in any units. The answers are closed forms."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import exp, log, sqrt
from pytest import approx

from pyomo_cc import check_feasibility, find_regions
from tests.helpers.dropin import (
    HS71_DUALS,
    HS71_LOWER,
    HS71_X,
    PLAIN,
    POUNCE,
    hs71,
    needs_pounce,
    with_suffixes,
)
from tests.helpers.small import attempt, model, solved

POSITIVE = 0, None


def case(rule, expected, rel=1e-5, **given):
    return pytest.param(rule, given, expected, rel)


def tiny_terms():
    return model(lambda a, b: [None, a * b == 1.8e-10, a == b], a=POSITIVE, b=POSITIVE)


def out_of_reach():
    return model(lambda x, y: [None, x * y == 1e-9], x=(0, 1e-6), y=(0, 1e-6))


def huge_terms():
    return model(lambda t: [None, t**4 + 3.1e9 * (t - 300) == 2400.7**4], t=(300, 5000, 1500))


FIRST_VAR = [
    # Tiny terms
    case(lambda a, b: [None, a * b == 1.8e-10, a == b], 1.8e-10**0.5, a=POSITIVE, b=POSITIVE),
    case(lambda h, o: [None, h * o == 1e-14, h == o], 1e-7, h=POSITIVE, o=POSITIVE),
    case(lambda a, b: [None, a * b**2 == 4e-24, b == 2 * a], 1e-8, a=POSITIVE, b=POSITIVE),
    case(lambda a, c: [None, a**2 == 1e-12 * c, c == 1e-4], 1e-8, a=(0, None, 1)),
    case(lambda x, y: [x + y, 1e-12 * x * y >= 4e-12], 2, x=POSITIVE, y=POSITIVE),
    # Huge terms
    case(lambda t: [None, t**4 + 3.1e9 * (t - 300) == 2400.7**4], 2281.09, t=(300, 5000, 1500)),
    case(lambda r: [None, 4.19 * r**3 == 1.0832e21], (1.0832e21 / 4.19) ** (1 / 3), r=1e6),
    case(lambda x, y: [x + y, 1e15 * (x**2 + y**2) == 2.1e15], -(1.05**0.5), x=-1, y=-3),
    # A tiny objective
    case(lambda p: [-(p**10) * (1 - p) ** 40], 0.2, p=(0, 1, 0.5)),
    case(lambda p: [-(p**30) * (1 - p) ** 70], 0.3, p=(0, 1, 0.5)),
    case(lambda x, y: [1e-12 * (100 * (y - x**2) ** 2 + (1 - x) ** 2)], 1, x=-1.2, y=1),
    case(lambda x, y: [1e-11 * (x + 2 * y), x + y >= 3], 3, x=POSITIVE, y=POSITIVE),
    # A steep start
    case(lambda x: [(x - 2) ** 4], 2, 0.01, x=5000),
    case(lambda x: [exp(x) - 2 * x], math.log(2), x=60),
    case(lambda x, y: [(x - 2) ** 4 + 1e4 * y], 2, 0.01, x=5000, y=(1, None)),
    case(
        lambda x, y, s: [1e9 * s + (y - x**2) ** 2 + 0.01 * (1 - x) ** 2],
        1,
        1e-3,
        s=POSITIVE,
        x=-1.2,
        y=1,
    ),
    # Relaxed bounds
    case(lambda d: [-1e9 * d], 2e-9, d=(1e-10, 2e-9)),
    case(lambda d: [1 / d], 5e-8, d=(1e-9, 5e-8)),
    case(lambda d, k: [k, k == 1e18 * d**2], 3e-9, d=(3e-9, None, 1e-8)),
]


@pytest.mark.parametrize(("rule", "given", "expected", "rel"), FIRST_VAR)
def test_right_and_without_a_doubt(rule, given, expected, rel):
    report = solved(m := model(rule, **given))
    assert next(m.component_data_objects(pyo.Var)).value == approx(expected, rel=rel, abs=0)
    assert report.doubts == ()


@pytest.mark.parametrize(
    ("rule", "given", "best"),
    [
        (lambda x, y: [x * y], {"x": (-2, 2), "y": (-3, 3)}, 6),
        (lambda x, y, z: [x * y * z, x**2 + y**2 + z**2 <= 3], {}, 1),
        (lambda x, y, z, u: [x * y * z * u, x**2 + y**2 + z**2 + u**2 <= 4], {}, 1),
        (lambda x: [-((x**2 - 4) ** 2)], {}, 0),
        (lambda x, y: [x**2 + y**2, x + y == 2], {"x": (0, 2), "y": (0, 2)}, 4),
        (lambda x, y: [x, x**2 + y**2 == 1], {"x": -1, "y": 0}, 1),
        (lambda x: [-(x**3)], {"x": (-2, 2, 1)}, 8),
        (lambda x, y, w: [1e-9 * (x * y - (w - 1) ** 2)], {"x": (-2, 2), "y": (-3, 3)}, 6e-9),
    ],
)
def test_a_saddle_or_the_wrong_extreme_is_left(rule, given, best):
    report = solved(model(rule, maximise=True, **given))
    assert report.objective == approx(best, rel=1e-5, abs=1e-14)
    assert report.doubts == ()


@pytest.mark.parametrize("count", [100, 1000])
def test_a_saddle_among_many_variables(count):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(count)), pyo.Var(range(2), bounds=(-2, 2))
    m.c = pyo.Constraint(expr=sum(m.x.values()) + m.y[0] + m.y[1] == count)
    m.o = pyo.Objective(expr=sum((x - 1) ** 2 for x in m.x.values()) + m.y[0] * m.y[1])
    assert solved(m).objective == approx(-4)


def kinds(report):
    return [doubt.kind for doubt in report.doubts]


@pytest.mark.parametrize(
    "rule",
    [lambda x: [-log(x)], lambda x: [1 / x], lambda x: [exp(-x)], lambda x, y: [-y, y == log(x)]],
)
def test_no_optimum_is_a_doubt_that_names_the_var(rule, caplog):
    report = solved(m := model(rule, x=(1, None)))
    assert kinds(report) == ["runaway"]
    assert report.doubts[0].components[0] is m.x
    assert caplog.text.count("'x' is running away") == 1


def test_what_cannot_hold_is_infeasible_however_little_it_misses():
    status, report = attempt(m := out_of_reach())
    assert (status, report.proof, report.conflict) == ("infeasible", "propagation", (m.rows[0],))


def test_the_status_stays_optimal_where_ipopt_alone_says_so():
    m = model(lambda x: [(x - 1) ** 2, 1e-12 * x >= 3e-12], x=(0, 2))
    assert attempt(m, **PLAIN)[0] == "optimal"
    report = solved(m)
    assert kinds(report) == ["residual"]
    assert "'rows[0]' misses by 2e-12, where its terms are of size 4.1e-12" in str(report)


def test_relaxed_integers_and_sets_are_doubts():
    m = model(lambda on, q: [10 * on + (q - 5) ** 2, q <= 100 * on], q=POSITIVE)
    m.on.domain = pyo.Binary
    report = solved(m)
    assert m.on.value == approx(0.0495)
    assert (kinds(report), report.doubts[0].components) == (["fractional"], (m.on,))
    m.on.setlb(1)
    assert solved(m).doubts == ()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 5))
    m.o = pyo.Objective(expr=sum((m.x[k] - target) ** 2 for k, target in enumerate((1, 1, -1))))
    m.two, m.one = pyo.SOSConstraint(var=m.x, sos=2), pyo.SOSConstraint(var=m.x, sos=1)
    assert [(each.kind, each.components) for each in solved(m).doubts] == [("sos", (m.one,))]


def test_a_limit_that_ipopt_takes_for_none_is_a_doubt_if_it_is_broken():
    assert kinds(solved(model(lambda x: [(x - 5) ** 2, 1e19 * x <= 2e19]))) == ["ignored_limit"]
    assert kinds(solved(model(lambda x: [(x - 5) ** 2, x <= 1e20]))) == []


def test_verification_can_be_switched_off(caplog):
    report = solved(m := tiny_terms(), cc_verify="no")
    assert (len(report.launches), report.doubts, caplog.text) == (1, (), "")
    assert m.a.value > 5e-5


@pytest.mark.parametrize(
    "options", [{"cc_retries": 0}, pytest.param({"cc_local_solver": POUNCE}, marks=needs_pounce)]
)
def test_doubts_are_reported_where_no_remedy_can_run(options):
    assert kinds(solved(model(lambda x: [-log(x)], x=(1, None)), **options)) == ["runaway"]
    assert solved(hs71(), **options).doubts == ()


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 1e-2},
        {"tol": 0.1, "constr_viol_tol": 0.1, "compl_inf_tol": 0.1},
        {"acceptable_tol": 0.5, "acceptable_iter": 1, "acceptable_compl_inf_tol": 1},
        {"mu_target": 1e-2, "tol": 1e-3, "compl_inf_tol": 1},
        {"bound_relax_factor": 1e-4},
        {"hessian_approximation": "limited-memory"},
    ],
)
def test_the_users_own_tolerances_raise_no_doubt(options):
    report = solved(hs71(), **options)
    assert (len(report.launches), report.doubts) == (1, ())


@pytest.mark.parametrize(
    ("rule", "given"),
    [
        (lambda x, y: [x + y, x * y == 0], {"x": POSITIVE, "y": POSITIVE}),
        (lambda x, y: [y, y >= x**2], {"x": POSITIVE}),
        (lambda x, y: [(x + y - 1) ** 2], {}),
        (lambda x, y: [x**4 + y**2], {"x": 1, "y": 1}),
        (lambda x, y: [x, y <= 5], {"x": POSITIVE}),
    ],
)
def test_degenerate_optima_raise_no_doubt_when_solved_again(rule, given):
    m = model(rule, **given)
    for _ in range(3):
        report = solved(m)
        assert (report.objective, report.doubts) == (approx(0, abs=1e-6), ())


@pytest.mark.parametrize("seed", range(8))
def test_points_and_duals_come_back_in_the_users_units(seed):
    random = np.random.default_rng(seed)
    units, (p, s, o) = 10.0 ** random.integers(-6, 7, 4), 10.0 ** random.integers(-9, 10, 3)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=lambda m, k: (units[k], 5 * units[k]))
    m.x.set_values(dict(enumerate(units * [1, 5, 5, 1])))
    x = [m.x[k] / units[k] for k in m.x]
    m.cost = pyo.Objective(expr=o * (x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]))
    m.product = pyo.Constraint(expr=p * x[0] * x[1] * x[2] * x[3] >= p * 25)
    m.sphere = pyo.Constraint(expr=s * sum(each**2 for each in x) == s * 40)
    assert solved(with_suffixes(m)).doubts == ()
    assert [pyo.value(each) for each in x] == approx(HS71_X, rel=1e-4)
    assert [m.dual[m.product] * p / o, m.dual[m.sphere] * s / o] == approx(HS71_DUALS, rel=1e-3)
    assert m.ipopt_zL_out[m.x[0]] * units[0] / o == approx(HS71_LOWER, rel=1e-3)


def test_a_scaling_factor_gives_the_size_of_a_var_that_nothing_else_does():
    def build():
        return model(lambda x: [sqrt(1 + (1e-13 * x - 3) ** 2)])

    m = build()
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor[m.x] = 1e-13
    assert solved(m).doubts == ()
    assert m.x.value == approx(3e13)


def test_check_feasibility_judges_the_same_way():
    assert check_feasibility(out_of_reach()).verdict == "infeasible"
    assert check_feasibility(out_of_reach(), tolerance=1e-6).verdict == "feasible"
    for build, expected in ((huge_terms, 2281.09), (tiny_terms, 1.8e-10**0.5)):
        result = check_feasibility(build())
        assert result.verdict == "feasible"
        assert next(iter(result.point.values())) == approx(expected, rel=1e-4)


def test_find_regions_judges_the_same_way():
    assert not find_regions(out_of_reach())[0].feasible
    assert find_regions(out_of_reach(), tolerance=1e-6)[0].feasible
    assert [region.feasible for region in find_regions(huge_terms())] == [True]
    m = model(lambda x: [None, x**2 == 4e-14])
    roots = [region.point for region in find_regions(m)]
    assert sorted(point[m.x] for point in roots) == approx([-2e-7, 2e-7], rel=1e-4)


@pytest.mark.parametrize(("count", "unit"), [(10, 1e7), (100, 1e9)])
def test_a_launch_that_rounding_stops_is_finished_in_the_scaled_form(count, unit):
    """The least time for a train, with momentum in a tiny unit."""
    m, steps = pyo.ConcreteModel(), range(1, count + 1)
    m.time, m.force = pyo.Var(bounds=POSITIVE), pyo.Var(steps, bounds=(-2e5, 2e5))
    m.x, m.v = pyo.Var(range(count + 1)), pyo.Var(range(count + 1))
    m.moves = pyo.Constraint(
        steps, rule=lambda m, k: m.x[k] - m.x[k - 1] == m.time / count * m.v[k]
    )

    @m.Constraint(steps)
    def speeds(m, k):
        return 4e5 * unit * (m.v[k] - m.v[k - 1]) == unit / count * m.time * m.force[k]

    for variable, value in ((m.x[0], 0), (m.v[0], 0), (m.x[count], 5e4), (m.v[count], 0)):
        variable.fix(value)
    m.goal = pyo.Objective(expr=m.time)
    solved(m)
    assert m.time.value == approx(2 * 1e5**0.5, rel=1e-5)
