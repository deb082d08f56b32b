"""Models that Ipopt gets right, and that a search could spoil."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae

from pyomo_cc._assessment import curvature
from pyomo_cc._local.ipopt import Ipopt
from pyomo_cc._local.protocol import LocalResult, Outcome
from tests.helpers.small import attempt, model, solved

PLAIN = {"cc_variant": "none", "cc_retries": 0, "cc_verify": "no"}


@pytest.mark.parametrize(
    ("rule", "start", "best"),
    [
        (lambda x: (x, x * (x - 3) == 0), 0.1, 0),
        (lambda x: (x**2, x * (x - 1) * (x - 3) == 0), 0.2, 0),
        (lambda x: (1e-6 * x, x * (x - 3) == 0), 0.1, 0),
        (lambda x: (-x, (x - 10) * (x - 7) == 0), 9.9, 10),
    ],
)
def test_an_objective_counts_on_a_square_model(rule, start, best):
    report = solved(m := model(rule, x=(0, 10, start)))
    assert m.x.value == pytest.approx(best, abs=1e-6)
    assert "beaten" not in [each.kind for each in report.doubts]


def test_a_better_value_that_is_only_approached_is_returned_or_named():
    """Dempe's bilevel program: the infimum 28.25 is at z = 0, with an infinite multiplier."""
    m = model(
        lambda x, z, w: (
            (x - 3.5) ** 2 + (z + 4) ** 2,
            z - 3 + 2 * z * w == 0,
            x - z**2 >= 0,
            w * (x - z**2) <= 0,
        ),
        x=0.183193,
        z=0.428106,
        w=(0, None, 3.00379),
    )
    report = solved(m)
    assert report.objective == pytest.approx(28.25, abs=1e-3) or report.doubts


def test_the_users_start_gets_its_launch_if_consensus_leads_to_a_doubtful_end(monkeypatch):
    real = Ipopt.solve

    def at_the_maximum_unless_from_the_users_start(self, problem, request):
        if request.x.tolist() == [-3, -2]:
            return real(self, problem, request)
        return LocalResult(Outcome.optimal, np.ones(2))

    monkeypatch.setattr(Ipopt, "solve", at_the_maximum_unless_from_the_users_start)
    report = solved(model(lambda x, y: (x + y, x**2 + y**2 == 2), x=-3, y=-2))
    assert (report.objective, len(report.launches)) == (pytest.approx(-2), 2)


@pytest.mark.parametrize("constant", [0, 1e5, -1e9, 1e15])
def test_a_constant_does_not_change_the_answer(constant):
    def valley(x, y):
        return (constant + 1e6 * (y - x**2) ** 2 + 0.01 * (x + 4) ** 2 * ((x - 1) ** 2 + 1),)

    report = solved(m := model(valley, x=-9, y=81))
    assert m.x.value == pytest.approx(-4, abs=1e-3)
    assert report.objective == pytest.approx(constant, abs=1e-6)


@pytest.mark.parametrize("weight", [1e6, 1e7])
def test_a_slow_and_steady_descent_is_not_given_up(weight):
    def shell(x, y, z):
        return (1e4 + weight * (x**2 + y**2 + z**2 - 1) ** 2 + z,)

    report = solved(m := model(shell, x=0.1, y=0.1, z=1), max_wall_time=1e3)
    assert m.z.value == pytest.approx(-1, abs=1e-4)
    assert report.launches[0].status == "optimal"


def car(drag, elements):
    m = pyo.ConcreteModel()
    m.t, m.tf = dae.ContinuousSet(bounds=(0, 1)), pyo.Var()
    m.time, m.x, m.v = pyo.Var(m.t), pyo.Var(m.t, bounds=(0, 150)), pyo.Var(m.t, bounds=(0, None))
    m.a = pyo.Var(m.t, bounds=(-3, 1), initialize=0)
    m.dtime, m.dx, m.dv = (dae.DerivativeVar(each) for each in (m.time, m.x, m.v))
    rates = [
        lambda m, t: m.dx[t] == m.tf * m.v[t],
        lambda m, t: m.dv[t] == m.tf * (m.a[t] - drag * m.v[t] ** 2),
        lambda m, t: m.dtime[t] == m.tf,
    ]
    m.odes = pyo.Constraint(
        range(3), m.t, rule=lambda m, k, t: rates[k](m, t) if t else m.odes.Skip
    )
    m.ends = pyo.ConstraintList()
    for variable, value in (m.x[0], 0), (m.x[1], 100), (m.v[0], 0), (m.v[1], 0), (m.time[0], 0):
        m.ends.add(variable == value)
    m.goal = pyo.Objective(expr=m.tf)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=elements, scheme="BACKWARD")
    return m


@pytest.mark.parametrize(("drag", "elements"), [(1e-3, 15), (1e-3, 40), (2e-3, 25), (0, 20)])
def test_completion_makes_no_wild_start(drag, elements):
    """Where Ipopt goes from the zeros depends on rounding, so the start itself is what counts."""
    rows = []
    report = solved(car(drag, elements), cc_callback=rows.append)
    assert max(map(abs, rows[0].point.values())) <= 1
    assert report.objective == pytest.approx(math.sqrt(800 / 3), rel=0.05)


@pytest.mark.parametrize("retries", [0, 15])
def test_the_cars_least_time_takes_one_launch(retries):
    assert len(solved(car(1e-3, 15), cc_retries=retries).launches) == 1


@pytest.mark.parametrize("seed", range(4))
def test_an_unbounded_linear_program_takes_one_launch(seed):
    random = np.random.default_rng(seed)
    ray, inside, matrix = *random.uniform(0.5, 2, (2, 6)), random.normal(size=(4, 6))
    matrix[:2] -= np.outer(matrix[:2] @ ray, ray) / (ray @ ray)
    matrix[2:] *= -np.sign(matrix[2:] @ ray)[:, None]
    m = pyo.ConcreteModel()
    m.x, m.c = pyo.Var(range(6), bounds=(0, None)), pyo.ConstraintList()
    for k, row in enumerate(matrix):
        gap = sum(a * (x - b) for a, x, b in zip(row, m.x.values(), inside, strict=True))
        m.c.add(gap == 0 if k < 2 * (seed % 2) else gap <= 1)
    m.o = pyo.Objective(expr=-sum(m.x.values()))
    status, report = attempt(m)
    assert status == "unbounded"
    assert len(report.launches) == 1


def small_units():
    return model(
        lambda a, b: (1e-3 * (a + 4 * b), a * b >= 1.8e-10), a=(0, 1, 1e-3), b=(0, 1, 1e-3)
    )


@pytest.mark.parametrize("tolerance", [1e-10, 1e-13])
def test_a_scaled_launch_meets_the_users_tolerances_in_their_units(tolerance):
    m = small_units()
    m.dual, m.ipopt_zL_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    m.b.setub(None), m.a.setub(None)
    report = solved(m, dual_inf_tol=tolerance, compl_inf_tol=tolerance)
    a, b, dual = m.a.value, m.b.value, m.dual[m.rows[0]]
    assert "scaled" in report.launches[-1].start
    assert a == pytest.approx(2 * math.sqrt(1.8e-10), rel=1e-3)
    assert abs(1e-3 - dual * b - m.ipopt_zL_out[m.a]) <= tolerance
    assert abs(dual * (a * b - 1.8e-10)) <= tolerance


@pytest.mark.parametrize(
    "options", [{"mumps_pivtol": 0.01}, {"theta_min_fact": 10}, {"mehrotra_algorithm": "yes"}]
)
def test_a_hint_never_clashes_with_the_users_options(options):
    m = model(lambda x, y: (abs(x - 1) + abs(y + x), pyo.sin(x) * pyo.cos(y) >= 2 - abs(y) / 99))
    m.y.bounds = -9, 9
    for each in (m, model(lambda x, y: (abs(x - 1) + 2 * abs(y + x**2),))):
        assert "invalid_option" not in [k.status for k in attempt(each, **options)[1].launches]


def ridge(count):
    """From 0, Ipopt never leaves the plane y = 0, where the objective is greatest in y."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(count), initialize=1), pyo.Var(initialize=0)
    width = 40
    m.c = pyo.Constraint(
        range(0, count - width, 2), rule=lambda m, k: sum(m.x[k + j] for j in range(width)) == 0
    )
    m.o = pyo.Objective(expr=sum(x**2 for x in m.x.values()) + (m.y**2 - 1) ** 2)
    return m


def test_a_saddle_of_a_large_model_is_found():
    (doubt,) = attempt(ridge(2700), cc_retries=0)[1].doubts  # over 50,000 Jacobian entries
    assert (doubt.kind, doubt.components[0].name) == ("saddle", "y")


def test_a_check_that_is_skipped_is_reported(monkeypatch):
    assert "not checked" not in str(attempt(ridge(400), cc_retries=0)[1])
    monkeypatch.setattr(curvature, "_MOST_ENTRIES", 1000)
    assert "curvature was not checked" in str(attempt(ridge(400))[1])


@pytest.mark.parametrize("seed", range(6))
def test_each_cluster_gets_a_launch_to_its_end(seed):
    m = model(
        lambda x, y: ((x - 3) ** 2 + y**2, x**2 + y**2 <= 4, x**2 >= 1), x=(-5, 5, 4), y=(-5, 5, 3)
    )
    optima = solved(m, cc_multistart="cluster", cc_seed=seed).optima
    assert [each.objective for each in optima] == pytest.approx([1, 16], abs=1e-5)


def test_ends_that_are_all_in_doubt_are_feasible_only(monkeypatch):
    def anywhere_but_the_optimum(self, problem, request):
        if request.x.tolist() == [0, 0]:
            return LocalResult(Outcome.invalid_number, request.x)
        return LocalResult(Outcome.optimal, np.full(2, 5 + abs(request.x[0]) % 1))

    monkeypatch.setattr(Ipopt, "solve", anywhere_but_the_optimum)
    report = attempt(model(lambda x, y: (x + y - pyo.log(x * y),)))[1]
    ends = [each.objective for each in report.launches if each.status == "optimal"]
    assert (report.status, report.objective) == ("feasible_only", min(ends))


def test_remedies_leave_room_for_every_plain_start(monkeypatch):
    monkeypatch.setattr(Ipopt, "solve", lambda _, __, ask: LocalResult(Outcome.error, ask.x))
    m = model(
        lambda x, y, z: ((x - 1) ** 2 + (abs(y) - 1e-6) ** 2, x / z == pyo.exp(y), x * y * z == 3),
        x=1e-6,
        y=2,
        z=1e6,
    )
    starts = " ".join(each.start for each in attempt(m)[1].launches)
    assert all(each in starts for each in ("all ones", "feasibility first", "a larger random"))


def test_an_abandoned_launch_is_taken_up_again(monkeypatch):
    real, seen = Ipopt.solve, []

    def solves_only_from_where_one_stopped(self, problem, request):
        seen.append(request.x.tolist())
        if seen[-1] == [-7, -7] and len(seen) > 12:
            return real(self, problem, request)
        return LocalResult(Outcome.abandoned if len(seen) == 1 else Outcome.error, np.full(2, -7.0))

    monkeypatch.setattr(Ipopt, "solve", solves_only_from_where_one_stopped)
    report = solved(model(lambda x, y: (x + y, x**2 + y**2 == 2), x=30, y=20))
    assert report.launches[-1].start == "the end of launch 1"
