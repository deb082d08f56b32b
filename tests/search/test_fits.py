"""Least-squares fits, on planted data."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.optimize import least_squares

from pyomo_cc._heuristics import fits
from tests.helpers.small import solved

TIMES = np.linspace(0.5, 12, 16)
NOISE = np.random.default_rng(0).normal(0, 1, len(TIMES))
DATA = 240 * (1 - np.exp(-0.4 * TIMES)) + NOISE
WEIGHTS = np.linspace(1, 3, len(TIMES))


def best_fit(weights=1.0, ridge=0.0, bounds=(-np.inf, np.inf)):
    def residuals(p):
        misses = p[0] * (1 - np.exp(-p[1] * TIMES)) - DATA
        return np.append(np.sqrt(weights) * misses, np.sqrt(ridge) * p[0])

    return least_squares(residuals, (200, 0.4), bounds=bounds, xtol=1e-14, ftol=1e-14).x


def uptake(a=None, k=None, factor=1.0):
    """With no values, or a large k, the start is on a plateau."""
    m = pyo.ConcreteModel()
    m.a, m.k = pyo.Var(initialize=a), pyo.Var(initialize=k)
    pairs = zip(TIMES.tolist(), DATA.tolist(), strict=True)
    return m, [factor * (m.a * (1 - pyo.exp(-m.k * t)) - y) for t, y in pairs]


def squares(m, misses):
    return sum(r**2 for r in misses)


def named(m, misses):
    m.r = pyo.Expression(range(len(misses)), rule=lambda m, k: misses[k])
    m.total = pyo.Expression(expr=squares(m, m.r.values()))
    return m.total


def lifted(m, misses, equation=lambda r, miss: r == miss):
    m.r = pyo.Var(range(len(misses)))
    m.c = pyo.Constraint(range(len(misses)), rule=lambda m, k: equation(m.r[k], misses[k]))
    return squares(m, m.r.values())


def implicit(m, misses):
    return lifted(m, misses, lambda r, miss: r + pyo.atan(r) == miss + pyo.atan(miss))


def total_variable(m, misses):
    m.total = pyo.Var()
    m.c = pyo.Constraint(expr=m.total == squares(m, misses))
    return m.total


def total_with_a_value(m, misses):
    total = total_variable(m, misses)
    total.set_value(1.0)
    return total


def epigraph(m, misses):
    m.total = pyo.Var()
    m.c = pyo.Constraint(expr=m.total >= squares(m, misses))
    return m.total


WAYS = {
    "squares": squares,
    "products": lambda m, misses: sum(r * r for r in misses),
    "absolute": lambda m, misses: sum(abs(r) ** 2 for r in misses),
    "mean": lambda m, misses: squares(m, misses) / len(misses),
    "root": lambda m, misses: pyo.sqrt(squares(m, misses) / len(misses)),
    "power": lambda m, misses: squares(m, misses) ** 0.5,
    "log": lambda m, misses: 8 * pyo.log(squares(m, misses)),
    "constant": lambda m, misses: 0.5 * squares(m, misses) + 7,
    "named": named,
    "lifted": lifted,
    "implicit": implicit,
    "total": total_variable,
    "total with a value": total_with_a_value,
    "epigraph": epigraph,
}


def assert_fitted(m, expected):
    report = solved(m)
    assert (m.a.value, m.k.value) == pytest.approx(expected, rel=1e-5)
    assert not report.doubts


@pytest.mark.parametrize("start", [(None, None), (1.0, 90.0)], ids=["none", "plateau"])
@pytest.mark.parametrize("way", WAYS)
def test_ways_to_write_a_sum_of_squares(way, start):
    m, misses = uptake(*start)
    m.o = pyo.Objective(expr=WAYS[way](m, misses))
    assert_fitted(m, best_fit())


@pytest.mark.parametrize(
    "term", [lambda w, r: w * r**2, lambda w, r: w * r * r, lambda w, r: (r * w**0.5) ** 2]
)
def test_weights(term):
    m, misses = uptake()
    m.o = pyo.Objective(expr=sum(map(term, WEIGHTS.tolist(), misses)))
    assert_fitted(m, best_fit(WEIGHTS))


def test_a_ridge_term():
    m, misses = uptake()
    m.o = pyo.Objective(expr=squares(m, misses) + 0.1 * m.a**2)
    assert_fitted(m, best_fit(ridge=0.1))


def test_a_likelihood_that_is_maximised():
    m, misses = uptake()
    m.o = pyo.Objective(expr=3 - squares(m, misses) / 2, sense=pyo.maximize)
    assert_fitted(m, best_fit())


def test_a_bound_holds_and_has_its_multiplier():
    m, misses = uptake(1.0, 90.0)
    m.a.setub(220)
    m.o = pyo.Objective(expr=lifted(m, misses))
    m.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert_fitted(m, best_fit(bounds=(0, 220)))
    shape = 1 - np.exp(-m.k.value * TIMES)
    assert m.ipopt_zU_out[m.a] == pytest.approx(2 * (220 * shape - DATA) @ shape, rel=1e-4)


def test_an_inequality_holds():
    m, misses = uptake(100.0, 1.0)
    m.cap = pyo.Constraint(expr=m.a**2 <= 220**2)
    m.o = pyo.Objective(expr=squares(m, misses))
    assert_fitted(m, best_fit(bounds=(0, 220)))


@pytest.mark.parametrize("way", [squares, lifted])
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_units_of_the_data_do_not_matter(way, factor):
    m, misses = uptake(1.0, 1.0, factor)
    m.o = pyo.Objective(expr=way(m, misses))
    assert_fitted(m, best_fit())


@pytest.mark.parametrize("way", [squares, lifted])
def test_two_peaks_with_no_start(way):
    m, x = pyo.ConcreteModel(), np.linspace(0, 200, 60).tolist()
    m.p = pyo.Var(range(6))

    def peaks(p, t):
        return sum(p[k] * pyo.exp(-(((t - p[k + 1]) / p[k + 2]) ** 2)) for k in (0, 3))

    planted = 80, 60, 15, 45, 130, 25
    m.o = pyo.Objective(expr=way(m, [peaks(m.p, t) - peaks(planted, t) for t in x]))
    solved(m)
    assert sorted([m.p[1].value, m.p[4].value]) == pytest.approx([60, 130])


@pytest.mark.parametrize("way", [squares, lifted])
def test_parameters_that_the_data_do_not_tell_apart_are_named(way):
    m, _ = uptake(100.0, 1.0)
    m.b = pyo.Var(initialize=2.0)
    pairs = zip(TIMES.tolist(), DATA.tolist(), strict=True)
    m.o = pyo.Objective(expr=way(m, [m.a * m.b * (1 - pyo.exp(-m.k * t)) - y for t, y in pairs]))
    (doubt,) = solved(m).doubts
    assert (doubt.kind, {v.name for v in doubt.components}) == ("undetermined", {"a", "b"})
    assert (m.a.value * m.b.value, m.k.value) == pytest.approx(best_fit(), rel=1e-5)


@pytest.mark.parametrize("start", [(None, None), (2.4, 40.0), (24000.0, 0.004)])
def test_a_differential_equation_is_fitted_like_its_solution(start):
    m, _ = uptake(*start)
    m.t = ContinuousSet(initialize=[0, *TIMES.tolist()])
    m.y = pyo.Var(m.t)
    m.dy = DerivativeVar(m.y)
    m.y[0].fix(0)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dy[t] == m.k * (m.a - m.y[t]))
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=len(TIMES), ncp=3)
    m.o = pyo.Objective(expr=squares(m, [m.y[t] - y for t, y in zip(TIMES, DATA, strict=True)]))
    assert_fitted(m, best_fit())


def discrete_tracking(steps, states):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(steps + 1), range(states), initialize=0)
    m.u = pyo.Var(range(steps), bounds=(-1, 1), initialize=0)
    m.x[0, :].fix(2)

    def step(m, k, j):
        return m.x[k + 1, j] == 0.8 * m.x[k, j] + m.u[k] / (j + 2) - pyo.sin(sum(m.x[k, :])) / 20

    m.c = pyo.Constraint(range(steps), range(states), rule=step)
    return m


def collocated_tracking(steps, held):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 2))
    m.x, m.u = pyo.Var(m.t, initialize=0), pyo.Var(m.t, bounds=(-1, 1), initialize=0)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(2)
    m.c = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] - pyo.sin(m.x[t]))
    collocation = pyo.TransformationFactory("dae.collocation")
    collocation.apply_to(m, nfe=steps, ncp=3)
    if held:
        collocation.reduce_collocation_points(m, var=m.u, ncp=1, contset=m.t)
    return m


@pytest.mark.parametrize("steps", [3, 5, 10, 40])
@pytest.mark.parametrize(
    ("build", "kind"),
    [*product([discrete_tracking], (1, 2, 10)), *product([collocated_tracking], (False, True))],
)
def test_tracking_takes_one_launch_and_no_refit(build, kind, steps, monkeypatch):
    monkeypatch.setattr(fits, "refined", lambda *_: pytest.fail("it was treated as a fit"))
    m = build(steps, kind)
    m.o = pyo.Objective(expr=squares(m, m.x.values()) + 0.1 * squares(m, m.u.values()))
    report = solved(m)
    assert (len(report.launches), report.doubts) == (1, ())


def test_several_curves_in_one_model_are_a_fit():
    m, curves, times = pyo.ConcreteModel(), range(4), TIMES[::3].tolist()
    m.a, m.k = pyo.Var(curves, initialize=1), pyo.Var(curves, initialize=90)

    def miss(j, t):
        return m.a[j] * (1 - pyo.exp(-m.k[j] * t)) - (j + 1) * (1 - np.exp(-0.4 * t))

    m.o = pyo.Objective(expr=lifted(m, [miss(j, t) for j in curves for t in times]))
    solved(m)
    assert [each.value for each in m.k.values()] == pytest.approx([0.4] * 4, rel=1e-5)


@pytest.mark.parametrize(("unit", "weight"), [(100, 1e4), (1e-3, 1e-4), (1, 1)])
def test_a_polynomial_in_calendar_years(unit, weight):
    years, m = np.arange(1990.0, 2021.0), pyo.ConcreteModel()
    data = np.polyval([4e-4, -0.01, 0.2, 3], years - 2000)
    m.a = pyo.Var(range(4))
    misses = [
        sum(m.a[k] / unit * year**k for k in range(4)) - value
        for year, value in zip(years.tolist(), data.tolist(), strict=True)
    ]
    m.misfit = pyo.Objective(expr=weight * sum(each**2 for each in misses))
    solved(m)
    assert m.a[3].value / unit == pytest.approx(4e-4, rel=1e-4)
