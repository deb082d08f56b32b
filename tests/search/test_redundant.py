"""Redundant equations, and other ways to a wrong answer that is called optimal."""

import math
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_cc
from benchmarks import redundant
from tests.helpers.small import attempt, model, solved

PLAIN = {"cc_variant": "none", "cc_retries": 0}
RANGE = 0, 10


def transport():
    def rule(a, b, c, d):
        return a + 4 * b + 3 * c + d, a + b == 15, c + d == 25, a + c == 10, b + d == 30

    return model(rule, a=(0, None, 5), b=(0, None, 10), c=(0, None, 5), d=(0, None, 20))


def twice(again):
    return model(
        lambda x, y: ((x + 1) ** 2 + (y - 5) ** 2, x + y == 4, again(x, y)),
        x=(*RANGE, 1),
        y=(*RANGE, 1),
    )


def test_dependent_equations_are_named_with_what_they_follow_from(caplog):
    report = solved(transport())
    assert (report.objective, report.doubts) == (pytest.approx(55), ())
    (warning,) = caplog.messages
    assert "set aside: 'rows[" in warning
    assert all(f"'rows[{k}]'" in warning for k in range(4))


@pytest.mark.parametrize(
    "again",
    [
        lambda x, y: x + y == 4,
        lambda x, y: 1e-7 * (x + y) == 4e-7,
        lambda x, y: (x + y) ** 2 == 16,
        lambda x, y: x * x + x * y == 4 * x,
        lambda x, y: pyo.exp(x) * pyo.exp(y) == math.exp(4),
    ],
)
def test_as_many_equations_as_vars_may_leave_freedom(again):
    report = solved(twice(again))
    assert (report.objective, report.doubts) == (pytest.approx(2, abs=1e-6), ())


def test_plain_ipopt_stays_plain_but_its_wrong_answer_is_in_doubt():
    report = attempt(transport(), **PLAIN)[1]
    assert report.objective == pytest.approx(55) or report.doubts or not report.solved


def test_a_row_that_a_param_switches_off():
    m = model(lambda x: ((x - 3) ** 2,), x=RANGE)
    m.on = pyo.Param(initialize=0, mutable=True)
    m.switch, opt = pyo.Constraint(expr=m.on * m.x == 0), pyo.SolverFactory("cc_ipopt")
    for on, x in (0, 3), (1, 0), (0, 3):
        m.on = on
        opt.solve(m)
        assert m.x.value == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize("is_fixed", [True, False])
def test_an_equation_for_a_var_that_cannot_move(is_fixed):
    m = model(lambda x, y, u: (x + 2 * y, x + y == 4, u == 2), x=RANGE, y=RANGE, u=(2, 2, 2))
    m.u.fixed = is_fixed
    m.dual, m.ipopt_zL_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in "ab")
    assert solved(m).objective == pytest.approx(4, abs=1e-6)
    duals = m.ipopt_zL_out[m.y], m.dual[m.rows[0]], m.dual[m.rows[1]]
    assert duals == pytest.approx((1, 1, 0), abs=1e-6)


def test_fixed_vars_that_satisfy_a_row_of_an_ordinary_model_raise_no_warning(caplog):
    m = model(lambda x, y, z, u: (x**2 + y**2 + z**2, x + y == 4, u == 2), u=2)
    m.u.fix()
    assert solved(m).objective == pytest.approx(8)
    assert not caplog.messages


@pytest.mark.parametrize(("places", "power"), [(6, 1), (6, 2), (5, 1), (12, 2)])
@pytest.mark.parametrize("start", [None, 9.0])
def test_equations_that_agree_up_to_rounding(places, power, start):
    posts = (0, 0), (10, 0), (0, 10), (10, 10), (5, -3)

    def rule(x, y):
        squares = [((x - a) ** 2 + (y - b) ** 2, math.hypot(3.2 - a, 2.7 - b)) for a, b in posts]
        return None, *(s ** (power / 2) == round(d, places) ** power for s, d in squares)

    assert not solved(m := model(rule, x=start, y=start)).doubts
    assert (m.x.value, m.y.value) == pytest.approx((3.2, 2.7), abs=1e-4)


@pytest.mark.parametrize(
    ("rule", "given"),
    [
        (lambda t, x, y: (x**2 + y**2, t == 350, 1.8 * t - 459.67 == 170.33, x + y == t / 100), {}),
        (lambda t, x, y: (x**2 + y**2, t == 4, pyo.sqrt(t) == 2, x + y == t), {}),
        (
            lambda tax, y: (None, tax == 0, y * (1 + tax) == 3, 2 * y == 6),
            {"tax": (0, None, 1), "y": (0, None, 1)},
        ),
        (lambda x, y: (None, x + y == 5, y - x == 5, x * y == 0), {"x": (0, 9, 1), "y": (0, 9, 4)}),
    ],
)
def test_redundancy_raises_no_doubt(rule, given):
    assert not solved(model(rule, **given)).doubts


@pytest.mark.parametrize("source", [lambda u: 1, lambda u: pyo.exp(u)])
def test_a_fine_grid_is_ill_conditioned_but_not_dependent(source, caplog):
    m, n = pyo.ConcreteModel(), 3000
    m.u = pyo.Var(range(n + 1), initialize=0)
    m.u[0].fix(), m.u[n].fix()
    m.c = pyo.Constraint(
        range(1, n),
        rule=lambda m, k: n**2 * (2 * m.u[k] - m.u[k - 1] - m.u[k + 1]) == source(m.u[k]),
    )
    m.o = pyo.Objective(expr=m.u[n // 2])
    report = solved(m)
    assert (len(report.launches), report.doubts, caplog.messages) == (1, (), [])


def test_a_gradient_that_vanishes_at_one_point_is_no_dependence():
    m = model(lambda x, y: ((x - 1) ** 2 + (y - 2) ** 2, x * y == 0, x == y), x=0, y=0)
    solved(m)
    assert (m.x.value, m.y.value) == pytest.approx((0, 0), abs=1e-3)


@pytest.mark.parametrize(
    "rule",
    [
        lambda x, y, z: (x**2 + z**2, x + y == 4, x + y == 5, z >= x),
        lambda x, y, z: (None, x + y == 4, 2 * x + 2 * y == 9, x - z == 1, y + 3 * z == 0),
        lambda x, y, z: (y**2, x * y + z == 1, x * y - z == 1, x * y + 3 * z == 3, x >= -9),
    ],
)
def test_equations_that_contradict_each_other_are_the_conflict(rule):
    status, report = attempt(m := model(rule))
    assert status == "infeasible"
    assert {m.rows[0].name, m.rows[1].name} & {each.name for each in report.conflict}
    assert all(each.equality for each in report.conflict)


def test_a_repeated_equation_leaves_solving_block_by_block_on():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(30), bounds=(0, None), initialize=1)
    m.c = pyo.Constraint(
        range(30), rule=lambda m, k: m.x[k] * (m.x[k] - 3) == 0 * k if k else m.x[0] == 2
    )
    m.again = pyo.Constraint(expr=3 * m.x[0] == 6)
    starts = [each.start for each in solved(m).launches]
    assert starts[1:] == ["the equations, block by block"]


@pytest.mark.parametrize(("steps", "factor"), [(20, 2), (12, 3), (60, 1.2)])
def test_relaxed_limits_do_not_add_up(steps, factor):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(steps + 1))
    m.first = pyo.Constraint(expr=m.x[0] == 1)
    m.c = pyo.Constraint(range(steps), rule=lambda m, k: m.x[k + 1] <= factor * (m.x[k] - 1) + 1)
    m.o = pyo.Objective(expr=m.x[steps], sense=pyo.maximize)
    report = solved(m)
    assert (report.objective, report.doubts) == (pytest.approx(1, abs=1e-6), ())


@pytest.mark.parametrize("penalty", [1e4, 1e6, 1e8])
def test_relaxed_bounds_do_not_lower_an_assignments_cost(penalty):
    costs, m = [[penalty, penalty, 3], [penalty, 22, penalty], [61, 30, 89]], pyo.ConcreteModel()
    m.x = pyo.Var(range(3), range(3), bounds=(0, None))
    m.jobs = pyo.Constraint(range(3), rule=lambda m, k: sum(m.x[k, :]) == 1)
    m.hands = pyo.Constraint(range(3), rule=lambda m, k: sum(m.x[:, k]) == 1)
    m.o = pyo.Objective(expr=sum(costs[i][j] * x for (i, j), x in m.x.items()))
    report = solved(m)
    assert (report.objective, report.doubts) == (pytest.approx(86, abs=1e-4), ())


@pytest.mark.parametrize(
    ("ratio", "start"), [(-3, (5, 5.5)), (-3, (-9, 4)), (-1.5, (0, 7)), (-8, (2, 3))]
)
def test_an_optimum_beyond_a_pole_is_found(ratio, start):
    m = model(lambda x, y: ((x / y - ratio) ** 2, x + y == 1), x=start[0], y=start[1])
    assert not solved(m).doubts
    assert m.x.value == pytest.approx(ratio / (1 + ratio), rel=1e-4)


def test_an_asymptote_with_nothing_beyond_it_is_a_runaway():
    m = model(lambda x, y: ((x / y + 3) ** 2, x + y == 1), x=5, y=(0.1, None, 5.5))
    assert [each.kind for each in attempt(m)[1].doubts] == ["runaway"]


@pytest.mark.parametrize(
    ("rule", "best"),
    [
        (lambda q, c: (4 * q + c / q, c == pyo.Expr_if(q >= 100, 1e4, 6e4)), 500),
        (lambda q, c: (4 * q + c / q, c == pyo.Expr_if(q <= 100, 6e4, 1e4)), 500),
        (lambda q, c: (c / 1e4 - q + pyo.Expr_if(q <= 200, 0, 1e6), c >= 1e4), -199),
    ],
)
def test_an_optimum_at_a_jump(rule, best):
    report = solved(m := model(rule, q=(1, 1e5, 150), c=(1, 1e5, 1e4)))
    assert pyo.value(m.goal) == pytest.approx(best, rel=1e-6)
    assert not report.doubts


def test_a_conflict_names_the_limits_that_gave_its_box():
    m = model(lambda a, b, c, z: (z, a**2 + b**2 + c**2 <= z, a + b + c >= 3.6, z <= 4))
    assert {each.name for each in attempt(m)[1].conflict} == {"rows[0]", "rows[1]", "rows[2]"}


def clashing(seed):
    """A ball or a product, and planes and caps that may cut it off."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.z, m.c = pyo.Var(range(3)), pyo.Var(range(2)), pyo.ConstraintList()
    x, a, b = list(m.x.values()), *random.uniform(1, 3, 2)
    rows = [
        sum(each**2 for each in x) <= m.z[0],
        m.z[0] <= a * m.z[1],
        m.z[1] <= b,
        sum(x) >= math.sqrt(3 * a * b) * random.uniform(1.02, 3),
        pyo.exp(x[0]) + x[1] <= 40,
        x[0] - x[2] <= 1,
    ]
    if seed % 3 == 0:
        rows[:2] = x[0] * x[1] + x[2] == a, 2 * x[0] * x[1] + 2 * x[2] + m.z[1] == 2 * a + b + 1
        rows.append(m.z[1] + m.z[0] == 1 + seed % 2 * m.z[0])
    for k in random.permutation(len(rows)):
        m.c.add(rows[k])
    m.o = pyo.Objective(expr=m.z[0] ** 2)
    return m


def test_every_conflict_is_infeasible_alone():
    proven = Counter()
    for seed in range(9):
        report = attempt(m := clashing(seed), cc_retries=1)[1]
        if report.proof:
            proven[report.proof] += 1
            needed = {each.name for each in report.conflict}
            for each in m.c.values():
                if each.name not in needed:
                    each.deactivate()
            m.o.deactivate()
            assert not attempt(m, **PLAIN)[1].solved
            assert "infeasible" in str(pyomo_cc.check_feasibility(m).verdict)
    assert proven.total() >= 6 and len(proven) > 1


def test_planted_optima_are_found_with_valid_duals(monkeypatch):
    monkeypatch.setattr("logging.disable", lambda level: None)
    assert Counter(map(redundant.grade, range(3 * len(redundant.CASES)))) == {"right": 81}
