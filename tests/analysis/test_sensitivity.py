"""Sensitivities against closed forms and central differences of re-solves."""

import logging
import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.common.collections import ComponentMap

from pyomo_cc._plugin.registration import HAS_NEW_INTERFACE, new_factory


def new_solver():
    if not HAS_NEW_INTERFACE:
        pytest.skip("needs a later Pyomo")
    return new_factory()("cc_ipopt")


def solved(m, **options):
    opt = pyo.SolverFactory("cc_ipopt", options=options)
    pyo.assert_optimal_termination(opt.solve(m))
    return opt.report


def model(variables="", **parameters):
    m = pyo.ConcreteModel()
    for name in variables.split():
        m.add_component(name, pyo.Var(initialize=0.5))
    for name, value in parameters.items():
        m.add_component(name, pyo.Param(initialize=value, mutable=True))
    return m


def consumer():
    """Cobb-Douglas demand: x = share * budget / price."""
    m = model("x y", share=0.3, budget=10.0)
    m.price = pyo.Var(["x", "y"], initialize={"x": 2.0, "y": 5.0})
    m.price.fix()
    m.x.setlb(0), m.y.setlb(0)
    m.spend = pyo.Constraint(expr=m.price["x"] * m.x + m.price["y"] * m.y <= m.budget)
    utility = m.share * pyo.log(m.x) + (1 - m.share) * pyo.log(m.y)
    m.utility = pyo.Objective(expr=utility, sense=pyo.maximize)
    return m


DEMAND = [[5, 0.15, -0.75, 0], [-2, 0.14, 0, -0.28]]


@pytest.mark.parametrize(
    "options", [{}, {"tol": 1e-4}, {"hessian_approximation": "limited-memory"}]
)
def test_demand(options, caplog):
    m = consumer()
    s = solved(m, **options).sensitivity([m.share, m.budget, m.price])
    assert [each.name for each in s.parameters] == ["share", "budget", "price[x]", "price[y]"]
    rows = [[each is v for each in s.variables].index(True) for v in (m.x, m.y)]
    assert s.matrix[rows] == pytest.approx(np.array(DEMAND), abs=1e-10)
    assert s[m.y, m.price["y"]] == pytest.approx(-0.28)
    assert s[m.utility, m.budget] == pytest.approx(0.1)
    assert s[m.utility, m.share] == pytest.approx(math.log(1.5 / 1.4))
    assert s[m.price["x"], m.price["x"]] == 1
    assert "price[y]" in repr(s) and "<td>-0.28</td>" in s._repr_html_()
    assert not caplog.records


def test_without_the_solvers_multipliers():
    m = consumer()
    report = solved(m)
    object.__setattr__(report._solved, "multipliers", None)
    assert report.sensitivity("share")[m.x, m.share] == pytest.approx(5)


def test_filter_ir():
    pytest.importorskip("piqp")
    m = consumer()
    s = solved(m, cc_local_solver="filter_ir").sensitivity(m.price[:])
    assert s[m.x, m.price["x"]] == pytest.approx(-0.75)


def test_the_new_interface():
    (opt := new_solver()).solve(m := consumer())
    assert opt.report.sensitivity(m.budget)[m.y, m.budget] == pytest.approx(0.14)


def test_a_negative_scaling_factor_turns_the_sense_round():
    m = consumer()
    m.utility.set_sense(pyo.minimize)
    s = solved(m, obj_scaling_factor=-1).sensitivity(m.budget)
    assert (s[m.x, m.budget], s[m.utility, m.budget]) == pytest.approx((0.15, 0.1))


def generated(seed):
    """A strictly convex problem with parameters everywhere, in random units."""
    random = np.random.default_rng(seed)
    n, m = 8, pyo.ConcreteModel()
    span = 3 * (seed % 2)
    units, (scale, *factors) = (10 ** random.uniform(-span, span, k) for k in (n, 8))
    m.p = pyo.Param(range(6), initialize=dict(enumerate(random.uniform(1, 2, 6))), mutable=True)
    m.f = pyo.Var(initialize=random.uniform(1, 2))
    m.f.fix()
    m.x = pyo.Var(range(n), bounds=lambda m, k: (-0.3 * units[k] * m.p[0], units[k] / m.p[1] ** 2))
    x = [m.x[k] / units[k] for k in range(n)]

    def form():
        return sum(float(a) * each for a, each in zip(random.normal(size=n), x, strict=True))

    first, second = form() + m.p[2] * x[0] - 0.1 * m.f, form() - 0.1 * m.p[3]
    m.c = pyo.ConstraintList()
    m.c.add(factors[0] * first == 0)
    m.c.add(factors[1] * second == 0)
    if seed % 3 == 0:
        m.c.add(factors[2] * (first - 2 * m.p[4] * second) == 0)
    m.c.add(factors[3] * m.p[4] >= factors[3] * sum(each**2 for each in x) * m.f)
    m.c.add((-0.2 * factors[4] * m.p[5], factors[4] * form(), 0.1 * factors[4] * m.f))
    cost = sum((each - random.normal() * m.p[k % 6]) ** 2 for k, each in enumerate(x))
    sense = (1, -1)[seed // 2 % 2]
    m.o = pyo.Objective(expr=sense * scale * (cost + pyo.exp(0.2 * m.f * form())), sense=sense)
    return m, units, scale


@pytest.mark.parametrize("seed", range(12))
def test_central_differences(seed):
    m, units, scale = generated(seed)
    s = solved(m).sensitivity([m.p, m.f])
    direction = np.random.default_rng(seed).normal(size=7)
    base, ends = [each.value for each in s.parameters], []
    for step in (1e-4, -1e-4):
        for parameter, value in zip(s.parameters, base + step * direction, strict=True):
            parameter.set_value(value)
        solved(m, tol=1e-12, bound_relax_factor=0, compl_inf_tol=1e-13 * scale)
        ends.append(np.append([each.value for each in m.x.values()] / units, m.o() / scale))
    found = [[s[item, each] for each in s.parameters] for item in (*m.x.values(), m.o)]
    expected = (ends[0] - ends[1]) / 2e-4
    assert found @ direction / np.append(units, scale) == pytest.approx(expected, abs=2e-5)


def test_a_square_system_without_objective():
    m = model("x y", p=2.0)
    m.y.setlb(0)
    m.a, m.b = pyo.Constraint(expr=m.x**3 == 4 * m.p), pyo.Constraint(expr=m.x * m.y == m.p**2)
    s = solved(m).sensitivity(m.p)
    assert (s[m.x, m.p], s[m.y, m.p]) == pytest.approx((1 / 3, 5 / 3))


def test_many_parameters():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(150), initialize=lambda m, k: k, mutable=True)
    m.x = pyo.Var(range(150))
    m.c = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.o = pyo.Objective(expr=sum((m.x[k] - m.p[k]) ** 2 for k in range(150)))
    assert solved(m).sensitivity(m.p).matrix == pytest.approx(np.eye(150) - 1 / 150)


def test_a_root_at_its_bound():
    m = model("x y", p=2.0)
    m.x.setlb(0)
    m.o = pyo.Objective(expr=m.x**0.6 + m.x + (m.y - m.p) ** 2)
    s = solved(m, bound_relax_factor=0).sensitivity(m.p)
    assert (s[m.x, m.p], s[m.y, m.p]) == pytest.approx((0, 1))


def test_kernel():
    m = pmo.block()
    m.p, m.x = pmo.parameter(2.0), pmo.variable(value=3.0)
    m.c, m.o = pmo.constraint(body=m.x**2, lb=m.p), pmo.objective(m.x**4)
    assert solved(m).sensitivity([m.p])[m.x, m.p] == pytest.approx(8**-0.5)


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e4])
@pytest.mark.parametrize("as_bound", [True, False])
def test_weakly_active(unit, as_bound, caplog):
    m = model("x y z", p=0.0, q=1.0)
    m.x.value *= unit
    if as_bound:
        m.x.setlb(0)
    else:
        m.floor = pyo.Constraint(expr=m.x >= 0)
    m.o = pyo.Objective(
        expr=(m.x / unit - m.p) ** 2 + (m.y - m.x / unit) ** 2 + (m.z - m.p - m.q) ** 2
    )
    s = solved(m).sensitivity([m.p, m.q])
    assert math.isnan(s[m.x, m.p]) and math.isnan(s[m.y, m.p])
    assert [s[m.z, m.p], s[m.x, m.q], s[m.o, m.p]] == pytest.approx([1, 0, 0], abs=1e-9)
    words = f"{'The bound of ' * as_bound}'{'x' if as_bound else 'floor'}' is weakly active"
    assert words in repr(s) and words in caplog.text and "by 'p' are one-sided" in repr(s)
    assert s.predict([(m.q, 2)])[m.y] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("p", "slope"), [(1e-6, 1), (-1e-6, 0)])
def test_nearly_weakly_active(p, slope):
    m = model("x", p=p)
    m.x.setlb(0)
    m.o = pyo.Objective(expr=(m.x - m.p) ** 2)
    assert solved(m).sensitivity(m.p)[m.x, m.p] == pytest.approx(slope)


@pytest.mark.parametrize(
    "cost",
    [
        lambda m: (m.x + m.y - m.p) ** 2,
        lambda m: (m.x * m.y - m.p) ** 2,
        lambda m: (m.x - m.p) ** 4 + (m.y - m.x) ** 2,
    ],
)
def test_singular_reduced_hessian(cost):
    m = model("x y z", p=2.0)
    m.o = pyo.Objective(expr=cost(m) + (m.z - 3 * m.p) ** 2 + m.p)
    s = solved(m).sensitivity(m.p)
    assert math.isnan(s[m.x, m.p]) and math.isnan(s[m.y, m.p])
    assert (s[m.z, m.p], s[m.o, m.p]) == pytest.approx((3, 1))
    assert "reduced Hessian is singular" in repr(s)


def test_a_tie_in_a_linear_program():
    m = model("x y", cost=1.0, need=2.0)
    m.x.setlb(0), m.y.setlb(0)
    m.c, m.o = pyo.Constraint(expr=m.x + m.y >= m.need), pyo.Objective(expr=m.cost * m.x + m.y)
    s = solved(m).sensitivity([m.cost, m.need])
    assert np.isnan(s.matrix).all() and math.isnan(s[m.o, m.cost])
    assert s[m.o, m.need] == pytest.approx(1)
    assert "'cost' would make the solution jump" in repr(s)


@pytest.mark.parametrize("second", ["equation", "inequality", "domain"])
def test_a_parameter_that_parts_dependent_constraints(second):
    m = model("x y", p=0.0, q=1.0)
    if second == "domain":
        m.x.domain = pyo.NonNegativeReals
        m.x.setlb(m.p)
    else:
        m.a = pyo.Constraint(expr=m.x == 0 if second == "equation" else m.x >= 0)
        m.b = pyo.Constraint(expr=m.x == m.p if second == "equation" else m.x >= m.p)
    m.z = pyo.Var()
    m.o = pyo.Objective(expr=m.x + (m.y - m.q) ** 2 + m.z**2)
    s = solved(m).sensitivity([m.p, m.q])
    assert math.isnan(s[m.x, m.p]) and math.isnan(s[m.o, m.p])
    assert (s[m.x, m.q], s[m.y, m.q]) == pytest.approx((0, 1))
    assert "follows from the other active" in repr(s)


def test_kinks():
    m = model("x y", p=0.0, q=1.0)
    m.c = pyo.Constraint(expr=m.x == abs(m.p) + abs(m.q))
    m.o = pyo.Objective(expr=(m.y - m.x) ** 2)
    s = solved(m).sensitivity([m.p, m.q])
    assert math.isnan(s[m.y, m.p]) and s[m.y, m.q] == pytest.approx(1)
    assert "kink or jump of 'c'" in repr(s)
    m.o.set_value(abs(m.y - m.q) + 0.1 * m.y**2)
    with pytest.raises(ValueError, match="kink or jump of 'o'"):
        solved(m).sensitivity(m.q)


def test_parameters_that_change_the_problems_form():
    m = model("x y hidden", factor=0.0, off=0.0, power=2.0)
    m.o = pyo.Objective(expr=(m.x + 1) ** 2 + m.factor * m.x + m.off * m.hidden + (m.y + 1) ** 2)
    m.c = pyo.Constraint(expr=m.y**m.power <= 0.25)
    s = solved(m).sensitivity([m.factor, m.off, m.power])
    assert s[m.x, m.factor] == pytest.approx(-0.5)
    assert np.isnan(s.matrix[:, 1:]).all()
    assert "keeps 'hidden' out" in repr(s) and "no finite derivative by 'power'" in repr(s)


def test_predict(caplog):
    m = consumer()
    m.x.setub(1.8)
    s = solved(m).sensitivity([m.budget, m.price])
    assert s.predict([(m.budget, 11)])[m.x] == pytest.approx(1.65)
    assert s.predict(ComponentMap([(m.price["x"], "2.1")]))[m.x] == pytest.approx(1.425)
    assert s.predict([(m.price, {"y": 5.5})])[m.y] == pytest.approx(1.26)
    assert not caplog.records and m.budget.value == 10
    s.predict([(m.budget, 14)])
    assert "the bound of 'x' would reach a limit, from 50% of the step" in caplog.text


def test_predict_sees_a_bound_move_and_let_go(caplog):
    m = model("x y", low=1.0, high=5.0)
    m.x.setlb(m.low), m.y.setub(m.high)
    m.o = pyo.Objective(expr=m.x**2 + (m.y - 4) ** 2)
    s = solved(m).sensitivity([m.low, m.high])
    assert s.predict([(m.low, 0.1), (m.high, 4.1)])[m.x] == pytest.approx(0.1)
    assert not caplog.records
    s.predict([(m.low, -3), (m.high, 3)])
    assert "'y' would reach a limit, from 50%" in caplog.text
    assert "'x' would stop being active, from 25%" in caplog.text


def test_it_describes_its_own_solve():
    m, opt = consumer(), pyo.SolverFactory("cc_ipopt")
    reports = []
    for budget in (10, 20, 30, 40):  # the later ones replay the compilation
        m.budget = budget
        opt.solve(m)
        reports.append(opt.report)
    s = opt.report.sensitivity(m.share)
    with pytest.raises(ValueError, match="not as it was solved: 'spend' has changed"):
        reports[0].sensitivity(m.share)
    m.budget = 10
    assert reports[0].sensitivity(m.share)[m.x, m.share] == pytest.approx(5)
    assert s.predict([(m.share, 0.31)])[m.x] == pytest.approx(6.2)
    assert m.x.value == pytest.approx(6)


def test_errors(caplog):
    m = consumer()
    m.plain, m.unused = pyo.Param(initialize=1), pyo.Param(initialize=1, mutable=True)
    m.table = pyo.Param([1], initialize=2.5)
    report = solved(m)
    for given in m.plain, m.table, [m.table[1]], m.spend, None:
        with pytest.raises(TypeError, match="mutable=True"):
            report.sensitivity(given)
    for given, words in [
        (m.x, "'x' is free"),
        ([], "No parameters"),
        ("prize", "no component named"),
        (m.clone().share, "not part of the model"),
    ]:
        with pytest.raises(ValueError, match=words):
            report.sensitivity(given)
    s = report.sensitivity([m.unused, m.price])
    assert s[m.x, m.unused] == 0
    for key, words in [((m.x, m.share), "'share'"), ((m.x, m.price), "members"), (m.x, "Index")]:
        with pytest.raises(KeyError, match=words):
            s[key]
    with pytest.raises(ValueError, match="no number"):
        s.predict([(m.unused, "much")])
    with pytest.raises(TypeError, match="pairs"):
        s.predict((m.unused, 2))
    caplog.set_level(logging.ERROR)
    m.budget = -1
    (opt := pyo.SolverFactory("cc_ipopt", options={"cc_retries": 0})).solve(m, load_solutions=False)
    with pytest.raises(ValueError, match="ended without a solution"):
        opt.report.sensitivity(m.share)


def test_constraints_that_touch():
    """Hock and Schittkowski's problem 30. Any split of the multiplier between the two will do."""
    m = model("x y", p=0.0)
    m.x.setlb(1)
    m.circle = pyo.Constraint(expr=m.x**2 + m.y**2 >= 1)
    m.y.value, m.o = 0, pyo.Objective(expr=m.x**2 + (m.y - m.p) ** 2)
    s = solved(m).sensitivity(m.p)
    assert math.isnan(s[m.y, m.p]) and "multipliers are not unique" in repr(s)


def test_costs_do_not_move_a_vertex():
    m = model("x y", cost=1.0, room=4.0)
    m.a = pyo.Constraint(expr=m.x + 2 * m.y <= m.room)
    m.b = pyo.Constraint(expr=3 * m.x + m.y <= 7)
    m.nearly = pyo.Constraint(expr=m.x + m.y <= 3 + 1e-6)
    m.o = pyo.Objective(expr=m.cost * m.x + 0.7 * m.y, sense=pyo.maximize)
    s = solved(m).sensitivity([m.cost, m.room])
    assert (s[m.x, m.cost], s[m.y, m.cost]) == (0, 0)
    assert (s[m.o, m.cost], s[m.x, m.room], s[m.y, m.room]) == pytest.approx((2, -0.2, 0.6))


def test_pyomos_units():
    pytest.importorskip("pint")
    m, metre = pyo.ConcreteModel(), pyo.units.m
    m.length = pyo.Param(initialize=2, units=pyo.units.km)
    m.x = pyo.Var(units=metre, bounds=(m.length, None))
    m.o = pyo.Objective(expr=m.x**2)
    s = solved(m).sensitivity(m.length)
    assert s[m.x, m.length] == pytest.approx(1000)
    for value in 2.1, 2100 * metre:
        assert s.predict([(m.length, value)])[m.x] == pytest.approx(2100)


def test_a_fold_has_no_derivative():
    m = model("x y", p=0.0)
    m.a, m.b = pyo.Constraint(expr=m.x**2 == m.p), pyo.Constraint(expr=m.y == m.p + 1)
    assert math.isnan(solved(m).sensitivity(m.p)[m.x, m.p])
