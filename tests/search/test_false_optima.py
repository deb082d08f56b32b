"""Ends that pass Ipopt's test, and the check of their neighbourhood, but are not the answer."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import exp, log

from pyomo_cc._assessment.judge import Judge
from pyomo_cc._heuristics import defects, elsewhere, table
from pyomo_cc._local.protocol import LocalResult, Outcome
from pyomo_cc._model.compiler import compile_model
from tests.helpers.small import attempt, model, solved

PLAIN = {"cc_variant": "none", "cc_retries": 0}


def without(monkeypatch, finding):
    rows = [row for row in table.REMEDIES if row.applies is not finding]
    monkeypatch.setattr(table, "REMEDIES", rows)


def column(stages, value=None):
    """All liquid fractions at 0 is nearly a root, the nearer the more stages."""
    m, volatility, feed = pyo.ConcreteModel(), (4, 2, 1), stages // 2
    top, reflux, vapour = 0.33, 0.99, 1.32
    m.x, m.y = (pyo.Var(range(stages), range(3), bounds=(0, 1), initialize=value) for _ in "xy")

    @m.Constraint(range(stages), range(3))
    def equilibrium(m, s, i):
        mean = sum(volatility[j] * m.x[s, j] for j in range(3))
        return m.y[s, i] * mean == volatility[i] * m.x[s, i]

    @m.Constraint(range(stages), range(3))
    def balance(m, s, i):
        is_last = s == stages - 1
        down = (reflux + (s > feed)) * m.x[s - 1, i] if s else reflux * m.y[0, i]
        up = 0 if is_last else vapour * m.y[s + 1, i]
        liquid = 1 - top if is_last else reflux + (s >= feed)
        return down + up + (s == feed) / 3 == liquid * m.x[s, i] + vapour * m.y[s, i]

    return m


@pytest.mark.parametrize(("stages", "value"), [(20, None), (100, None), (20, 0)])
def test_a_column_gets_past_the_empty_one(stages, value):
    m = column(stages, value)
    report = solved(m)
    assert not report.doubts
    assert value == 0 or report.launches[1].start == "the equations, block by block"
    assert [sum(m.x[s, :].value) for s in range(stages)] == pytest.approx([1] * stages, rel=1e-4)


def test_a_least_violation_that_ipopt_accepts_for_a_square_model_is_in_doubt():
    report = attempt(column(100), **PLAIN)[1]
    assert report.status == "square_solved"
    assert [each.kind for each in report.doubts] == ["residual"]


def chemostat(fastest, most=None):
    def rule(biomass, substrate, dilution):
        growth = fastest * substrate / (0.2 + substrate) * biomass
        washed = dilution * biomass
        return washed, growth == washed, dilution * (20 - substrate) == 2 * growth

    starts = {"biomass": 1, "substrate": 1, "dilution": fastest / 10}
    m = model(rule, maximise=True, **{name: (0, None, v) for name, v in starts.items()})
    m.substrate.setub(most)
    return m


@pytest.mark.parametrize("fastest", [1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("most", [None, 20, 50])
def test_a_chemostat_is_not_shut_down(fastest, most):
    solved(m := chemostat(fastest, most))
    assert m.dilution.value == pytest.approx(fastest * (1 - math.sqrt(0.2 / 20.2)), rel=1e-3)


@pytest.mark.parametrize("rate", [1e-4, 1e-3, 0.5])
@pytest.mark.parametrize("most", [None, 10])
def test_a_fishery_is_not_fished_out(rate, most):
    def rule(stock, effort):
        return effort * stock, rate * stock * (1 - stock / 100) == effort * stock

    m = model(rule, maximise=True, stock=(0, None, 1), effort=(0, most, 5 * rate))
    assert solved(m).objective == pytest.approx(25 * rate, rel=1e-3)


def test_a_var_that_nothing_depends_on_is_named(monkeypatch):
    without(monkeypatch, elsewhere.shut_down)
    (doubt,) = solved(chemostat(1e-3)).doubts
    assert doubt.kind == "undetermined"
    assert doubt.components[0].value == pytest.approx(1e5, rel=0.01)


def test_one_bar_in_pascals_is_no_sign_of_drift():
    m = model(lambda p, n: (n, p * 0.02 == n * 2500, p**2 >= 1e10), p=(0, None, 2e5), n=1)
    report = solved(m)
    assert m.p.value == pytest.approx(1e5)
    assert not report.doubts and len(report.launches) == 1


def decay(lifetime):
    """The likelihood of counts, which is no sum of squares."""
    times = np.linspace(0, 7, 40).tolist()

    def rule(a, tau, b):
        means = [a * exp(-t * lifetime / tau) + b for t in times]
        counts = [20 * (math.exp(-t) + 0.01) for t in times]
        return (sum(mean - n * log(mean) for mean, n in zip(means, counts, strict=True)),)

    return model(rule, a=(0, None), tau=(0, None), b=(0, None))


@pytest.mark.parametrize("lifetime", [1e-9, 1e-7, 1e-5])
def test_a_lifetime_is_found_far_below_where_the_barrier_leaves_it(lifetime):
    solved(m := decay(lifetime))
    assert m.tau.value == pytest.approx(lifetime, rel=1e-3)


def rise():
    """By least absolute errors. A sample finds the right decade, and Ipopt stalls at the kinks."""
    times = np.linspace(0, 5, 25).tolist()

    def rule(a, k):
        return (sum(abs(a * (1 - exp(-15 * t * k)) - 5e-3 * (1 - math.exp(-t))) for t in times),)

    return model(rule, a=(0, None), k=(0, None))


def test_a_better_point_that_a_failed_launch_passed_is_followed():
    assert not solved(m := rise()).doubts
    assert m.k.value == pytest.approx(1 / 15, rel=1e-4)


def test_a_better_point_that_was_not_followed_is_a_doubt(monkeypatch):
    without(monkeypatch, defects.beaten)
    assert "beaten" in [each.kind for each in solved(rise()).doubts]


@pytest.mark.parametrize("count", [20, 40])
def test_two_factors_that_hold_each_other_below_their_bounds_are_a_saddle(count):
    """An isotherm with errors in both variables, at an end that Ipopt reaches from q = K = 1."""
    m, loads, points = pyo.ConcreteModel(), np.linspace(0.2, 18, count).tolist(), range(count)
    m.q, m.K = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.x, m.y = pyo.Var(points), pyo.Var(points)
    m.law = pyo.Constraint(
        points, rule=lambda m, k: m.y[k] * (1 + m.K * m.x[k]) == m.q * m.K * m.x[k]
    )
    m.misfit = pyo.Objective(
        expr=sum(
            (50 * (2e-5 * m.x[k] - z)) ** 2 + (400 * (m.y[k] / 3e-3 - z / (1 + z))) ** 2
            for k, z in enumerate(loads)
        )
    )
    end = pyo.ComponentMap([(m.q, -1e-8), (m.K, -1e-8)])
    for k, z in enumerate(loads):
        end[m.x[k]] = x = z / 2e-5
        end[m.y[k]] = 1e-16 * x / (1 - 1e-8 * x)
    compiled = compile_model(m)
    x = np.array([end[each] for each in compiled.variables])
    result = LocalResult(Outcome.optimal, x, regularised=False)
    assert (
        Judge(compiled.problem, np.full(len(x), np.nan))
        .end(x, compiled.problem, result)
        .find("saddle")
    )
