"""Completing a start, solving block by block, choosing a root and saying where it fails."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from scipy.optimize import brentq

import pyomo_cc
from pyomo_cc._model.compiler import compile_model
from pyomo_cc._model.guess import read_guess
from pyomo_cc._process.clock import NEVER
from pyomo_cc._starts.blocks import sweep
from pyomo_cc._starts.completion import simulated
from tests.helpers.small import attempt, model, solved

PLAIN = {"cc_variant": "none", "cc_retries": 0}
BLOCKS = "the equations, block by block"


def starts(report):
    return [launch.start for launch in report.launches]


def doubt(report, kind):
    (found,) = [each for each in report.doubts if each.kind == kind]
    return found


def names(found):
    return {each.name for each in found.components}


def test_missing_values_follow_from_the_given_ones():
    def rule(a, b, y, z, w):
        return None, y == pyo.exp(a) / b, pyo.log(z) == y / 10, w**3 + w == z

    m = model(rule, a=3.0, b=0.5)
    pyomo_cc.initialize(m)
    assert (m.a.value, m.b.value) == (3.0, 0.5)
    assert m.y.value == pytest.approx(2 * math.exp(3))
    assert m.z.value == pytest.approx(math.exp(m.y.value / 10))
    assert m.w.value**3 + m.w.value == pytest.approx(m.z.value)


def test_missing_values_that_depend_on_each_other():
    m = model(lambda a, x, y: (None, x + y == a**2, x - y == pyo.exp(a)), a=4.0)
    pyomo_cc.initialize(m)
    assert m.a.value == 4.0
    assert m.x.value == pytest.approx((16 + math.exp(4)) / 2)


def test_a_given_value_keeps_its_basin():
    m = model(lambda x, y: (pyo.cos(x) + 1e-9 * y, y == 100 * x**2), x=15.0)
    report = solved(m)
    assert m.x.value == pytest.approx(5 * math.pi, abs=1e-3)
    assert starts(report) == ["the model's values, completed"]


def cascade(stages, trains=1):
    """Each stage has a pressure that is steep in its temperature, and passes some heat on."""
    m = pyo.ConcreteModel()
    m.k = pyo.Set(initialize=[(j, k) for j in range(trains) for k in range(stages)])
    m.t = pyo.Var(m.k, bounds=(1, None), initialize=30)
    m.p = pyo.Var(m.k, bounds=(0, None), initialize=1)
    m.feed = pyo.Var(bounds=(350, 450))
    m.feed.fix(400)
    m.boils = pyo.Constraint(m.k, rule=lambda m, *k: m.p[k] == 1e10 * pyo.exp(-4000 / m.t[k]))
    m.cools = pyo.Constraint(
        m.k,
        rule=lambda m, j, k: (
            pyo.atan((m.t[j, k - 1] if k else m.feed + j) - m.t[j, k]) == 1e-7 * m.p[j, k]
        ),
    )
    return m


def last_temperature(feed, stages):
    def balance(t, before):
        return math.atan(before - t) - 1e3 * math.exp(-4000 / t)

    for _ in range(stages):
        feed = brentq(balance, 1, feed, args=(feed,), xtol=1e-12)
    return feed


@pytest.mark.parametrize(("stages", "trains"), [(20, 1), (3, 20)])
def test_block_by_block(stages, trains):
    m = cascade(stages, trains)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    report = solved(m)
    assert starts(report)[1:] == [BLOCKS]
    assert not report.doubts
    for j in range(trains):
        assert m.t[j, stages - 1].value == pytest.approx(last_temperature(400 + j, stages))
    assert len(m.dual) == 2 * stages * trains


def test_a_long_chain_is_solved_in_pieces(monkeypatch):
    monkeypatch.setattr(sweep, "_CHUNK", 16)
    monkeypatch.setattr(sweep, "_DEEP", 10)
    m = cascade(40)
    assert starts(solved(m))[1:] == [BLOCKS]
    assert m.t[0, 39].value == pytest.approx(last_temperature(400, 40))


@pytest.mark.parametrize("least", [0, 405], ids=["within_bounds", "breaking_a_bound"])
def test_a_freed_variable_is_held_and_then_optimised(least):
    m = cascade(20)
    m.feed.unfix()
    m.copy = pyo.Var(bounds=(least, None), initialize=410)
    m.copies = pyo.Constraint(expr=m.copy == m.feed)
    m.cool_enough = pyo.Constraint(expr=m.t[0, 19] <= last_temperature(420, 20))
    m.o = pyo.Objective(expr=m.feed, sense=pyo.maximize)
    assert starts(solved(m, max_iter=100))[1] == BLOCKS
    assert m.feed.value == pytest.approx(420)


def test_a_dynamic_model_is_marched_through_time_with_its_controls_held():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t, initialize=0), pyo.Var(m.t, bounds=(0, 9), initialize=2)
    m.dx = DerivativeVar(m.x)
    m.x[0].fix(5)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == -m.u[t] * m.x[t] ** 2)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=30, ncp=3)
    compiled = compile_model(m)
    effort = sweep.Sweep(1, np.random.default_rng(0), NEVER)
    swept = simulated(compiled.problem, compiled.start, read_guess(compiled), effort)
    point = compiled.point(swept.x)
    assert [point[m.u[t]] for t in m.t] == [2] * len(m.t)
    assert [point[m.x[t]] for t in list(m.t)[1:]] == pytest.approx(
        [5 / (1 + 10 * t) for t in list(m.t)[1:]], 1e-3
    )


def chemostat(dilution, biomass=1.0, substrate=10.0):
    """Washout, with no biomass, is a root too."""

    def rule(x, s):
        growth = s / (1 + s) * x
        return None, growth == dilution * x, dilution * (10 - s) == 2 * growth

    return model(rule, x=(0, None, biomass), s=(0, None, substrate))


def test_a_root_off_the_bounds_is_preferred_and_both_are_listed():
    m = chemostat(0.5)
    assert attempt(m, **PLAIN)[1].point[m.x] < 1e-6
    report = solved(m)
    assert (m.x.value, m.s.value) == pytest.approx((4.5, 1.0))
    assert [each.point[m.x] for each in report.optima] == pytest.approx([4.5, 0], abs=1e-6)
    assert "second root" in doubt(report, "root").advice


@pytest.mark.parametrize("tanks", [5, 15])
def test_washout_is_escaped_in_a_loop_of_tanks(tanks):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(tanks), bounds=(0, None), initialize=0.1)
    m.s = pyo.Var(range(tanks), bounds=(0, None), initialize=10)
    m.c, x, s = pyo.ConstraintList(), 0.9 * m.x[tanks - 1], (10 + m.s[tanks - 1]) / 2
    for k in range(tanks):
        growth = m.s[k] / (1 + m.s[k]) * m.x[k] / (3 * tanks)
        m.c.add(m.x[k] == x + growth)
        m.c.add(m.s[k] == s - 2 * growth)
        x, s = m.x[k], m.s[k]
    solved(m)
    assert x.value > 1
    assert 0.1 * x.value == pytest.approx((10 - s.value) / 4)  # what leaves is what grew


def test_the_only_root_is_pressed_against_a_bound():
    m = chemostat(2.0)
    assert "x" in names(doubt(solved(m), "root"))
    assert m.x.value == pytest.approx(0, abs=1e-6)


def test_a_root_near_the_values_takes_one_launch():
    report = solved(chemostat(0.5, biomass=4.0, substrate=1.2))
    assert (len(report.launches), report.doubts) == (1, ())


def test_a_far_root_that_is_confirmed_is_no_doubt():
    m = model(lambda x: (None, x**3 + x == 1010), x=1.0)
    assert not solved(m).doubts
    assert m.x.value == pytest.approx(10)


def test_the_first_block_without_a_solution_is_named():
    def rule(a, x, y, z):
        return None, a**3 == 8, x * y + pyo.cos(x) == 3 * a, x + y == pyo.sin(x * y), z == x * y

    m = model(rule, a=1.0, x=1.0, y=1.0, z=1.0)
    status, report = attempt(m)
    assert status != "optimal"
    assert names(doubt(report, "unsolved_block")) == {"x", "y", "rows[1]", "rows[2]"}
    assert m.x.value == 1.0


def test_singular_parts_are_named_with_what_to_free():
    def rule(feed, a, x, y, z):
        return None, a**2 == feed, a**3 == 27, x * y == a, z**3 == 1

    m = model(rule, a=1.0, x=1.0, y=1.0, z=2.0)
    m.feed.fix(4)
    status, report = attempt(m)
    assert status != "optimal"
    assert names(over := doubt(report, "overdetermined")) == {"rows[0]", "rows[1]"}
    assert "feed" in over.advice
    assert names(doubt(report, "underdetermined")) == {"x", "y"}


def test_one_seed_gives_one_answer():
    one, other = cascade(5), cascade(5)
    solved(one), solved(other)
    assert np.array_equal(*([v.value for v in m.t.values()] for m in (one, other)))


def test_a_surplus_equation_that_holds_is_not_blamed():
    m = model(lambda a, x, y: (x + y, a**3 == 8, 2 * a == 4, x == y), a=2.0, x=0.0, y=0.0)
    m.z = pyo.Var(initialize=0)
    m.goal.expr += m.z**2
    status, report = attempt(m, cc_retries=0)
    assert status != "optimal"
    assert "overdetermined" not in [each.kind for each in report.doubts]


def test_a_second_root_with_a_worse_objective_is_no_doubt():
    m = chemostat(0.5)
    m.o = pyo.Objective(expr=m.x, sense=pyo.maximize)
    report = solved(m)
    assert (len(report.optima), report.doubts) == (2, ())
