import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

from .helpers import first_of, names, report_of, tanks


def test_a_missing_fix():
    m = tanks()
    m.feed[3].unfix()
    first, last = report_of(m).suspects
    assert (first.kind, first.components) == ("unfixed", (m.feed[3],))
    assert {v.name for v in last.components} == {"feed[3]", "level[3]", "level[4]", "level[5]"}


@pytest.mark.parametrize("k", [2, 5])  # the last leaves its Var in no constraint at all
def test_a_deactivated_equation(k):
    m = tanks()
    m.balance[k].deactivate()
    first = first_of(m)
    assert (first.kind, first.components) == ("deactivated", (m.balance[k],))


def test_a_dependent_equation_in_a_model_that_is_square_by_structure():
    m = pyo.ConcreteModel()
    m.a, m.b, m.c, m.d = (pyo.Var(initialize=1) for _ in range(4))
    m.first = pyo.Constraint(expr=m.a * m.b == 6)
    m.second = pyo.Constraint(expr=m.b + m.c == 5)
    m.overall = pyo.Constraint(expr=m.a * m.b + m.b + m.c == 11)
    m.other = pyo.Constraint(expr=m.d**3 == 8)
    dependent, loose = report_of(m).suspects
    assert (dependent.kind, names([dependent])) == ("dependent", ["overall"])
    assert {each.name for each in dependent.components} == {"overall", "first", "second"}
    assert {each.name for each in loose.components} == {"a", "b", "c"}


def test_a_missing_initial_condition():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, initialize=1)
    m.dx = DerivativeVar(m.x)
    m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == -m.x[t])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=5, ncp=2)
    assert first_of(m).components == (m.x[0],)
    m.x[0].fix(1)
    m.decay[0].deactivate()
    assert report_of(m).suspects == ()


def test_a_double_root_is_determined():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0), pyo.Var(initialize=0)
    m.circle = pyo.Constraint(expr=m.x**2 + (m.y - 1) ** 2 == 1)
    m.tangent = pyo.Constraint(expr=m.y == 0)
    assert report_of(m).suspects == ()


def test_a_question_of_feasibility_is_meant_to_have_many_answers():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 == 1)
    m.side = pyo.Constraint(expr=m.x + m.y >= 1)
    assert report_of(m).suspects == ()


def test_a_redundant_equation_that_holds_does_no_harm():
    m = tanks()
    m.again = pyo.Constraint(expr=4 * m.level[0] == 2 * m.feed[0])
    m.extra = pyo.Var(initialize=3)
    m.o = pyo.Objective(expr=(m.extra - m.level[5]) ** 2)
    report = report_of(m)
    assert report.solved and report.suspects == ()
