"""The nearest values here are known in closed form."""

from math import pi, sqrt

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pytest import approx

from benchmarks.mistakes import apply
from pyomo_cc._analysis.suspects.trials import Trials
from pyomo_cc._local.protocol import LocalResult, Outcome

from .helpers import first_of, names, report_of, tanks, towns


def test_a_param_in_the_wrong_units():
    m = towns(north=45_000)
    first, *others = report_of(m).suspects
    assert (first.kind, first.components, first.value) == ("parameter", (m.demand["north"],), 61)
    assert first.advice == (
        "'demand[north]' is 45,000; the model can be solved if it is at most 61. The other "
        "'demand' values lie between 30 and 52. That is a factor near 1,000: check its units."
    )
    assert (others[0].components[0], others[0].value) == (m.supply, approx(45_123, rel=1e-3))


def test_an_immutable_param_is_named_by_its_constraint():
    first = first_of(towns(mutable=False, north=45_000))
    assert (first.kind, first.components[0].name, first.value) == (
        "lower_limit",
        "served[north]",
        61,
    )


def test_a_limit_is_given_as_pyomo_has_it():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2))
    m.c = pyo.Constraint(expr=m.x**2 + 10 >= 4000)
    assert {each.kind: each.value for each in report_of(m).suspects} == {
        "lower_limit": 14,
        "upper_bound": approx(sqrt(3990), rel=1e-3),
    }


def test_an_immutable_coefficient_that_is_out_of_line():
    m, use = pyo.ConcreteModel(), [1.2, 1.4, 1100, 1.3, 1.5]
    m.x = pyo.Var(range(5), bounds=(2, None))
    m.c = pyo.Constraint(range(5), rule=lambda m, k: use[k] * m.x[k] <= 10)
    first = first_of(m)
    assert first.components[0] is m.c[2] and "coefficient of 1,100" in first.advice


def test_a_param_in_a_bound():
    m = pyo.ConcreteModel()
    m.size = pyo.Param(range(4), initialize=[30, 0.035, 28, 33], mutable=True)
    m.x = pyo.Var(range(4), domain=pyo.NonNegativeReals, bounds=lambda m, k: (0, m.size[k]))
    m.c = pyo.Constraint(expr=sum(m.x.values()) >= 110)
    first = first_of(m)
    assert (first.components[0], first.value) == (m.size[1], 19)


def test_celsius_for_kelvin():
    m = pyo.ConcreteModel()
    m.temperature, m.volume = pyo.Var(), pyo.Var(bounds=(0.1, 10), initialize=1)
    m.k0 = pyo.Param(initialize=1e7, mutable=True)
    m.c = pyo.Constraint(expr=m.k0 * pyo.exp(-6000 / m.temperature) * m.volume >= 1)
    m.size = pyo.Objective(expr=m.volume)
    m.temperature.fix(80)
    first = first_of(m)
    assert first.components[0] is m.temperature and "Celsius" in first.advice
    assert first.value == approx(6000 / pyo.log(1e8), rel=1e-3)


def test_a_sign():
    m = pyo.ConcreteModel()
    m.area = pyo.Param(initialize=-12, mutable=True)
    m.r = pyo.Var(bounds=(1, 5))
    m.c = pyo.Constraint(expr=pi * m.r**2 <= m.area)
    first = first_of(m)
    assert first.value == 3.142 and "sign" in first.advice


def test_a_nearest_value_that_is_singular_gives_way_to_the_one_meant():
    m = pyo.ConcreteModel()
    m.efficiency = pyo.Param(initialize=-0.85, mutable=True)
    m.fuel = pyo.Var(bounds=(0, None))
    m.c = pyo.Constraint(expr=m.efficiency * m.fuel >= 40)
    m.cost = pyo.Objective(expr=m.fuel)
    apply(first_of(m))
    assert m.efficiency.value > 0 and report_of(m).solved


def test_a_bound_that_its_siblings_lack():
    m = towns()
    m.ship["south"].setub(50)
    first = first_of(m)
    assert (first.kind, first.components[0], first.value) == ("upper_bound", m.ship["south"], 52)


def test_a_bound_is_found_by_whole_solves_where_single_launches_fail(monkeypatch):
    failed = lambda self, problem, x: LocalResult(Outcome.restoration_failed, x)  # noqa: E731
    monkeypatch.setattr(Trials, "launch", failed)
    m = tanks()
    m.level[3].setub(0.04)
    first = first_of(m)
    assert (first.kind, first.components[0], first.value) == ("upper_bound", m.level[3], 4)


def test_a_domain():
    m = pyo.ConcreteModel()
    m.duty = pyo.Var(domain=pyo.NonNegativeReals)
    m.t = pyo.Var(bounds=(0, 30))
    m.c = pyo.Constraint(expr=m.duty == 4 * (m.t - 80))
    found = next(each for each in report_of(m).suspects if each.kind == "domain")
    assert found.value == -200 and "NonNegativeReals" in found.advice


def test_the_bounds_of_a_whole_declaration():
    m = pyo.ConcreteModel()
    m.t = pyo.Var(range(5), bounds=(0, 100))
    m.c = pyo.Constraint(range(5), rule=lambda m, k: m.t[k] == 300 + 10 * k)
    first = first_of(m)
    assert (first.components, first.value) == ((m.t,), None)
    assert "every 't' is 100; the model can be solved if that is at least 340" in first.advice


def test_a_whole_param_in_the_wrong_units():
    m = towns(north=45e3, east=30e3, south=52e3, west=41e3)
    found = next(each for each in report_of(m).suspects[:2] if each.components[0] is m.demand)
    assert "multiplied by 0.001095" in found.advice


def test_a_fixed_binary_stays_whole():
    m = pyo.ConcreteModel()
    m.built, m.x = pyo.Var(domain=pyo.Binary), pyo.Var()
    m.built.fix(0)
    m.room, m.need = pyo.Constraint(expr=m.x <= 10 * m.built), pyo.Constraint(expr=m.x >= 3)
    first = first_of(m)
    assert (first.components[0], first.value) == (m.built, 1)


def test_a_param_stays_in_its_domain():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=0.5, mutable=True, within=pyo.UnitInterval)
    m.x = pyo.Var(bounds=(0, 1))
    m.c = pyo.Constraint(expr=m.p * m.x >= 2)
    assert set(names(report_of(m).suspects)) == {"c", "x"}


def test_two_mistakes_make_a_set():
    m = towns()
    m.cap = pyo.Param(
        list(m.ship), initialize=dict(zip(m.ship, [60, 0.05, 70, 0.065], strict=True)), mutable=True
    )
    m.road = pyo.Constraint(list(m.ship), rule=lambda m, k: m.ship[k] <= m.cap[k])
    found = next(each for each in report_of(m).suspects if each.kind == "several")
    assert {each.name for each in found.components} == {"cap[east]", "cap[west]"}
    assert found.value is None and "'cap[east]' from 0.05 to 30" in found.advice


def test_one_fix_too_many():
    m = tanks()
    m.level[3].fix(4.5)
    suspects = report_of(m).suspects
    assert suspects[0].components[0] is m.level[3] and "unfix it" in suspects[0].advice
    assert suspects[0].value == approx(4)
    assert suspects[-1].kind == "overdetermined"
    equations = {each.name for each in suspects[-1].components if each.ctype is pyo.Constraint}
    assert equations == {f"balance[{k}]" for k in range(4)}


def test_a_fix_too_many_that_happens_to_agree():
    m = tanks()
    m.level[3].fix(4)
    first = first_of(m)
    assert (first.kind, first.components[0]) == ("overdetermined", m.level[3])


def test_a_model_that_the_solve_only_gave_up_on_has_no_suspects():
    report = report_of(towns(), max_iter=0, cc_retries=0, cc_variant="none")
    assert not report.solved and report.suspects == ()


def test_a_kernel_model():
    b = pmo.block()
    b.need = pmo.parameter_list(map(pmo.parameter, [3, 4, 5000, 4.5]))
    b.x = pmo.variable_list(pmo.variable(lb=0, ub=9) for _ in b.need)
    b.c = pmo.constraint_list(pmo.constraint(x >= p) for x, p in zip(b.x, b.need, strict=True))
    first = first_of(b)
    assert (first.components[0], first.value) == (b.need[2], 9)


def logarithm(shift, lower, upper):
    m = pyo.ConcreteModel()
    m.shift = pyo.Param(initialize=shift, mutable=True)
    m.x, m.y = pyo.Var(bounds=(lower, upper)), pyo.Var(bounds=(0, 10))
    m.c = pyo.Constraint(expr=m.y == pyo.log(m.x - m.shift))
    m.o = pyo.Objective(expr=m.y)
    return m


def test_a_param_that_takes_a_logarithm_out_of_its_domain():
    m = logarithm(2000, 1, 5)
    first = first_of(m)
    assert (first.components[0], first.value) == (m.shift, approx(4, rel=1e-3))
    assert "In 'c', the argument of log" in first.advice


def test_an_objective_that_is_undefined_wherever_the_constraints_hold():
    m = pyo.ConcreteModel()
    m.least = pyo.Param(initialize=500, mutable=True)
    m.x = pyo.Var(initialize=1)
    m.c = pyo.Constraint(expr=m.x <= 3)
    m.o = pyo.Objective(expr=pyo.sqrt(m.x - m.least), sense=pyo.maximize)
    first = first_of(m)
    assert first.components[0] is m.least and 2.9 < first.value < 3
    assert "In 'o', the argument of sqrt" in first.advice


def test_a_constraint_that_drives_a_root_out_of_its_domain():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var()
    m.root, m.low = pyo.Constraint(expr=m.y == pyo.sqrt(m.x)), pyo.Constraint(expr=m.x <= -2)
    first = first_of(m)
    assert first.components[0] is m.low and first.value == approx(0, abs=0.03)
    assert "In 'root', the argument of sqrt" in first.advice


def test_a_divisor_that_is_held_at_zero():
    m = pyo.ConcreteModel()
    m.feed = pyo.Param(initialize=0, mutable=True)
    m.flow, m.time = pyo.Var(initialize=1), pyo.Var(bounds=(0, 100))
    m.inlet = pyo.Constraint(expr=m.flow == m.feed)
    m.residence = pyo.Constraint(expr=m.time == 5 / m.flow)
    first = first_of(m)
    assert (first.components[0], first.value) == (m.feed, approx(0.05, rel=0.02))


def test_an_objective_that_falls_into_a_pole():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1), initialize=0.5)
    m.o = pyo.Objective(expr=-1 / m.x)
    first = first_of(m)
    assert (first.kind, first.components) == ("undefined", (m.x, m.o))
    assert "a divisor goes to 0" in first.advice


@pytest.mark.parametrize("build", [lambda: towns(north=45_000), lambda: logarithm(2000, 1, 5)])
def test_every_value_mends_the_model(build):
    count = len(report_of(build()).suspects)
    assert count > 1
    for k in range(count):
        suspect = report_of(m := build()).suspects[k]
        if suspect.value is not None:
            apply(suspect)
            assert report_of(m).solved, suspect
