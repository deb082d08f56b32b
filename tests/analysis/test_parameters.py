"""Parameters as variables, and changes to a model, against Pyomo's own evaluation."""

import io

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.core.expr.numeric_expr import NPV_MaxExpression

from pyomo_cc._analysis.changes import change_since
from pyomo_cc._analysis.parameters import parametrise, used_parameters
from pyomo_cc._model.compiler import compile_model


def everywhere():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(9), initialize=lambda m, k: 1.0 + k, mutable=True)
    m.plain, m.unused = pyo.Param(initialize=2.0), pyo.Param(initialize=2.0, mutable=True)
    m.x = pyo.Var(within=pyo.NonNegativeReals, bounds=(m.p[0] / 2, 3 * m.p[1]), initialize=1.5)
    m.y, m.fixed = pyo.Var(bounds=(-4, 4), initialize=0.5), pyo.Var(initialize=0.7)
    m.fixed.fix()
    m.shared = pyo.Expression(expr=m.p[2] * m.x + pyo.exp(-m.p[3] / m.plain) * m.y)
    m.untouched = pyo.Constraint(expr=m.x + m.y <= 9)
    m.equation = pyo.Constraint(expr=m.p[4] ** 2 == m.shared * m.fixed)
    m.range = pyo.Constraint(expr=(-m.p[5], m.shared + m.y**2, m.p[6] + m.fixed))
    m.at_least = pyo.Constraint(expr=m.p[5] <= m.x * NPV_MaxExpression((m.p[7], 2)))
    m.off = pyo.Constraint(expr=m.x <= m.unused)
    m.off.deactivate()
    m.o = pyo.Objective(expr=m.x ** m.p[8] - m.fixed * m.y, sense=pyo.maximize)
    return m


def printed(m):
    m.pprint(stream := io.StringIO())
    return stream.getvalue()


def test_finds_the_parameters_in_use():
    m = everywhere()
    names = sorted(each.name for each in used_parameters(compile_model(m)))
    assert names == ["fixed", *(f"p[{k}]" for k in range(9))]


def test_slacks_agree_with_pyomo_at_other_values():
    m = everywhere()
    before, compiled = printed(m), compile_model(m)
    found = parametrise(compiled, used_parameters(compiled))
    assert printed(m) == before
    problem, point = found.compiled.problem, found.point(compiled.start)
    point[found.columns] *= np.random.default_rng(0).uniform(0.5, 1.5, len(found.columns))
    for parameter, value in zip(found.parameters, point[found.columns], strict=True):
        parameter.set_value(value)
    objective, bodies = problem.evaluate(point)
    assert -objective == pytest.approx(pyo.value(m.o))
    assert problem.limits.slacks(bodies) == pytest.approx(
        [
            m.untouched.uslack(),
            min(m.equation.lslack(), m.equation.uslack()),
            m.range.lslack(),
            m.at_least.lslack(),
            m.range.uslack(),
            m.x.value - m.x.lb,
            m.x.ub - m.x.value,
        ]
    )
    assert found.origins.tolist() == [0, 1, 2, 3, 2, 4, 4]
    assert problem.bounds.lower[:2].tolist() == [0, -4]


def test_only_the_affected_rows():
    m = everywhere()
    found = parametrise(compile_model(m), [m.p[7], m.p[1]], only_affected=True)
    assert [each.name for each in found.compiled.constraints] == ["at_least", "x"]
    assert not found.compiled.problem.has_objective


def test_a_factor_of_zero_hides_a_var():
    m = everywhere()
    m.hidden = pyo.Var(bounds=(1, 2), initialize=1.25)
    m.more = pyo.Constraint(expr=m.y + m.unused * m.hidden <= 3)
    m.unused = 0
    found = parametrise(compile_model(m), [m.unused]).compiled
    assert found.variables[-1] is m.hidden
    assert (found.start[-1], found.problem.bounds.upper[-1]) == (1.25, 2)


def test_deep_and_shared_expressions():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=0.5, mutable=True), pyo.Var(initialize=0.3)
    expression, expected = m.p * m.x, 0.25 * 0.3
    for _ in range(1200):
        expression, expected = pyo.cos(expression * expression), np.cos(expected**2)
    m.o = pyo.Objective(expr=expression)
    compiled = compile_model(m)
    found = parametrise(compiled, used_parameters(compiled))
    assert found.compiled.problem.evaluate(np.array([0.3, 0.25]))[0] == pytest.approx(expected)


def test_kernel():
    m = pmo.block()
    m.p, m.q = pmo.parameter(2.0), pmo.parameter(5.0)
    m.x = pmo.variable(lb=m.p, value=3.0)
    m.c = pmo.constraint(body=m.x**2, ub=m.q)
    compiled = compile_model(m)
    found = parametrise(compiled, used_parameters(compiled))
    assert found.compiled.problem.evaluate(found.compiled.start)[1].tolist() == [4, 1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.p[4].set_value(5.0001), "'equation' has"),
        (lambda m: m.p[8].set_value(9.5), "'o' has"),
        (lambda m: m.p[1].set_value(7), "bounds of 'x'"),
        (lambda m: m.fixed.set_value(0.8), "'equation', 'range', 'o' have"),
        (lambda m: m.fixed.unfix(), "no longer be compiled"),
        (lambda m: m.y.fix(), "Vars in use have changed ('y')"),
        (lambda m: m.off.activate(), "Constraints have changed ('off')"),
        (lambda m: m.del_component(m.untouched), "Constraints have changed"),
        (lambda m: m.shared.set_value(m.x * m.y), "'equation', 'range'"),
        (lambda m: m.o.set_sense(pyo.minimize), "'o' has"),
    ],
)
def test_a_change_is_named(change, words):
    m = everywhere()
    compiled = compile_model(m)
    change(m)
    assert words in change_since(compiled)


def test_what_is_no_change():
    m = everywhere()
    compiled = compile_model(m)
    m.x.value, m.y.value, m.unused, m.p[2] = 2.0, None, 8.0, 100.0
    m.p[2], m.note = 3.0, pyo.Var()
    assert change_since(compiled) is None
