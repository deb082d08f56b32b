"""Covariances against SciPy's `curve_fit`, closed forms and NIST's certified values."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.optimize import curve_fit

from .test_sensitivity import model, solved

# The first point gives a constant residual, and the last two are the same.
T = [0.0, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 10.0]
Y = [2.0, 80.1, 131.5, 160.2, 209.9, 224.8, 236.0, 236.0]
SIGMA = [1.0, 1.0, 2.0, 1.5, 3.0, 2.0, 4.0, 4.0]


def rise(t, a, k):
    return a * (1 - np.exp(-k * t))


def fit():
    m = pyo.ConcreteModel()
    m.a, m.k = pyo.Var(initialize=200), pyo.Var(initialize=0.5)
    return m, [m.a * (1 - pyo.exp(-m.k * t)) for t in T]


def squares(predicted):
    return sum(((p - y) / s) ** 2 for p, y, s in zip(predicted, Y, SIGMA, strict=True))


def lifted(m, predicted):
    m.y = pyo.Var(range(len(T)))
    m.c = pyo.Constraint(range(len(T)), rule=lambda m, k: m.y[k] == predicted[k])
    return squares(m.y.values())


def redundant(m, predicted):
    total = lifted(m, predicted)
    m.again = pyo.Constraint(expr=m.y[1] + m.y[2] == predicted[1] + predicted[2])
    return total


def residual_vars(m, predicted):
    m.r = pyo.Var(range(len(T)))
    m.c = pyo.Constraint(range(len(T)), rule=lambda m, k: predicted[k] + m.r[k] == Y[k])
    m.s = pyo.Param(range(len(T)), initialize=dict(enumerate(SIGMA)), mutable=True)
    return sum(m.r[k] / m.s[k] ** 2 * m.r[k] for k in range(len(T)))


def total_var(m, predicted):
    m.total = pyo.Var(initialize=100)
    m.c = pyo.Constraint(expr=2 * m.total >= squares(predicted))
    return m.total


def masked(m, predicted):
    m.weight = pyo.Var(initialize=0)
    m.weight.fix()
    m.part = pyo.Expression(expr=squares(predicted))
    return 7 + m.part / 8 + m.weight * (predicted[1] - 1000) ** 2


def products(m, predicted):
    return sum((p - y) * (p - y) / s**2 for p, y, s in zip(predicted, Y, SIGMA, strict=True))


def expected():
    return curve_fit(rise, T, Y, (200, 0.5), SIGMA, xtol=1e-14, ftol=1e-14)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(
    "objective",
    [
        lambda m, predicted: squares(predicted),
        lambda m, predicted: pyo.sqrt(squares(predicted) / 8),
        lambda m, predicted: 4 * pyo.log(squares(predicted)),
        *(lifted, redundant, residual_vars, total_var, masked, products),
    ],
)
def test_as_curve_fit(objective, sense):
    m, predicted = fit()
    m.o = pyo.Objective(expr=sense * objective(m, predicted), sense=sense)
    c, matrix = solved(m).covariance(), expected()[1]
    assert [each.name for each in c.variables] == ["a", "k"]
    assert c.matrix == pytest.approx(matrix, rel=1e-5)
    assert c[m.k, m.a] == pytest.approx(matrix[0, 1], rel=1e-5)
    assert c.standard_errors[m.k] == pytest.approx(matrix[1, 1] ** 0.5, rel=1e-5)


def test_the_error_of_a_prediction():
    m, predicted = fit()
    m.o = pyo.Objective(expr=lifted(m, predicted))
    c, ((a, k), matrix) = solved(m).covariance([m.k, m.y]), expected()
    slopes = np.array([1 - np.exp(-3 * k), 3 * a * np.exp(-3 * k)])
    assert c[m.y[3], m.y[3]] == pytest.approx(slopes @ matrix @ slopes, rel=1e-5)
    assert c.variables[0] is m.k and c.standard_errors[m.y[0]] == 0


@pytest.mark.parametrize("known_start", [True, False])
def test_through_dae(known_start):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=T)
    m.x = pyo.Var(m.t, bounds=(-50, None), initialize=100)
    m.a, m.k, m.rate = pyo.Var(initialize=200), pyo.Var(initialize=0.5), DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.k * (m.a - m.x[t]))
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=12, ncp=5)
    m.o = pyo.Objective(expr=squares(m.x[t] for t in T))
    if known_start:
        m.x[0].fix(0)
        names, matrix = ["a", "k"], expected()[1]
    else:
        names = ["x[0.0]", "a", "k"]
        matrix = curve_fit(lambda t, x, a, k: x + rise(t, a - x, k), T, Y, (1, 200, 0.5), SIGMA)[1]
    c = solved(m).covariance()
    assert [each.name for each in c.variables] == names
    assert c.matrix == pytest.approx(matrix, rel=1e-4)


def test_nists_certified_values():
    """DanWood, from NIST's Statistical Reference Datasets."""
    x, y = (1.309, 1.471, 1.490, 1.565, 1.611, 1.680), (2.138, 3.421, 3.597, 4.340, 4.882, 5.660)
    m = model("a b")
    m.o = pyo.Objective(expr=sum((m.a * u**m.b - v) ** 2 for u, v in zip(x, y, strict=True)))
    c = solved(m).covariance()
    assert [*c.standard_errors.values()] == pytest.approx(
        [1.8281973860e-02, 5.1726610913e-02], 1e-8
    )
    lines = [" ".join(line.split()) for line in repr(c).splitlines()]
    assert lines[2] == "a 0.768862 0.01828 0.718103 to 0.819621"  # Student's t is 2.776445
    assert "4 degrees of freedom" in lines[0]
    assert lines[-1] == "Strongly correlated: 'a' and 'b' (-0.991)."


def test_a_polynomial_in_calendar_years():
    years, m = np.arange(2000.0, 2020.0), model("a b c")
    y = 0.1 * (years - 2010) ** 2 + np.random.default_rng(0).normal(size=20)
    m.o = pyo.Objective(
        expr=sum((m.a * t**2 + m.b * t + m.c - v) ** 2 for t, v in zip(years, y, strict=True))
    )
    variance = np.polyfit(years - 2010, y, 2, cov=True)[1][0, 0]
    assert solved(m).covariance()[m.a, m.a] == pytest.approx(variance, rel=1e-5)


@pytest.mark.parametrize("as_bound", [True, False])
def test_at_a_bound(as_bound, caplog):
    m, predicted = fit()
    if as_bound:
        m.k.setub(0.3)
    else:
        m.limit = pyo.Constraint(expr=m.k**2 <= 0.09)
    m.o = pyo.Objective(expr=lifted(m, predicted))
    c = solved(m).covariance()
    variance = curve_fit(lambda t, a: rise(t, a, 0.3), T, Y, [200], SIGMA)[1][0, 0]
    assert c[m.a, m.a] == pytest.approx(variance, rel=1e-5)
    assert math.isnan(c.standard_errors[m.k]) and math.isnan(c[m.a, m.k])
    assert "at a bound" in repr(c) and "holds 'k'" in caplog.text


@pytest.mark.parametrize("form", [lambda m, predicted: squares(predicted), lifted])
def test_undetermined(form):
    m, predicted = fit()
    m.b = pyo.Var(initialize=1)
    m.o = pyo.Objective(expr=form(m, [m.b * each for each in predicted]))
    c = solved(m).covariance()
    assert math.isnan(c.standard_errors[m.a]) and math.isnan(c.standard_errors[m.b])
    assert c[m.k, m.k] == pytest.approx(expected()[1][1, 1], rel=1e-5)
    assert "do not determine 'a', 'b'" in repr(c)


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (lambda m: (m.x - 1) ** 2 + 100 * (m.y - m.x**2) ** 2, "has 2 for 2"),
        (lambda m: m.x**2 + m.y**2 + (m.x - 1) ** 2 + pyo.exp(m.y), r"no square, exp\(y\)"),
        (lambda m: m.x**2 + m.y**2 + (m.x - 1) ** 2 + m.y, "no square, y"),
        (lambda m: m.x**2 + m.y**2 - 0.1 * (m.x - 1) ** 2, "rewards"),
        (None, "no objective"),
    ],
)
def test_no_fit(objective, words):
    m = model("x y")
    if objective:
        m.o = pyo.Objective(expr=objective(m))
    else:
        m.c = pyo.Constraint(expr=m.x == 2)
    with pytest.raises(ValueError, match=f"needs a least-squares fit.*{words}"):
        solved(m).covariance()


def test_tracking_is_no_fit():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=range(6))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.rate = DerivativeVar(m.x)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.u[t] - m.x[t])
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=5)
    m.x[0].fix(1)
    m.o = pyo.Objective(expr=sum(m.x[t] ** 2 + m.u[t] ** 2 for t in m.t))
    with pytest.raises(ValueError, match="like a control"):
        solved(m).covariance()


def test_refusals():
    m, predicted = fit()
    m.spare, m.weight = pyo.Var(), pyo.Param(initialize=1, mutable=True)
    m.o = pyo.Objective(expr=squares(predicted) + m.weight * (m.k - 0.4) ** 2)
    report = solved(m)
    with pytest.raises(ValueError, match="'spare' was not fitted"):
        report.covariance([m.a, m.spare])
    with pytest.raises(TypeError, match="'weight' is no Var"):
        report.covariance(m.weight)
    with pytest.raises(KeyError, match="'k' is not one"):
        report.covariance(m.a)[m.a, m.k]
    m.weight = 2
    with pytest.raises(ValueError, match="'o' has changed"):
        report.covariance()
    m.a.value = 1.0
    (opt := pyo.SolverFactory("cc_ipopt", options={"max_iter": 0, "cc_retries": 0})).solve(m)
    with pytest.raises(ValueError, match=r"without a solution \(iteration_limit\)"):
        opt.report.covariance()


def test_a_state_that_decays_to_its_bound_holds_nothing():
    times = [*np.linspace(0, 6, 13).tolist(), 40.0]
    data = np.exp(-np.array(times)) + np.random.default_rng(0).normal(0, 0.01, len(times))
    m = model("k", first=data[1])
    m.t = ContinuousSet(initialize=times)
    m.x = pyo.Var(m.t, bounds=(0, None))
    m.rate, m.start = DerivativeVar(m.x), pyo.Constraint(expr=m.x[0] == 1)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == -m.k * m.x[t])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=100, ncp=3)
    measured = [data[0], m.first, *data[2:]]
    m.o = pyo.Objective(expr=sum((m.x[t] - y) ** 2 for t, y in zip(times, measured, strict=True)))
    report, step = solved(m), 1e-3 * np.eye(len(times))[1]
    below, here, above = (
        curve_fit(lambda t, k: np.exp(-k * t), times, data + k * step, [1]) for k in (-1, 0, 1)
    )
    assert report.covariance().matrix == pytest.approx(here[1], rel=1e-3)
    slope = (above[0][0] - below[0][0]) / 2e-3
    assert report.sensitivity(m.first)[m.k, m.first] == pytest.approx(slope, rel=1e-3)


def test_a_solve_that_stopped_short(caplog):
    m, predicted = fit()
    m.a.value, m.k.value = 150, 3
    m.o = pyo.Objective(expr=1e-14 * squares(predicted))  # Ipopt is content with the start
    solved(m, cc_variant="none", cc_retries=0, cc_verify=False).covariance()
    assert "short of the best fit" in caplog.text
    caplog.clear()
    m.o.set_value(squares(predicted))
    solved(m).covariance()
    assert not caplog.text
