"""Models that Ipopt fails on, and the promises that go with the retries."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import TerminationCondition, acos, exp, log, sqrt

import pyomo_cc
from pyomo_cc._launch.monitor import PATIENCE, Monitor
from pyomo_cc._local.ipopt import Ipopt
from pyomo_cc._local.protocol import LocalResult, Outcome, Progress

PLAIN = {"cc_variant": "none", "cc_retries": 0}


def build(rule, start=(), lower=(None, None, None)):
    """`rule(x, y, z)` gives the objective to minimise, or None, and then the constraints."""
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(3), bounds=lambda m, k: (lower[k], None))
    for variable, value in zip(m.v.values(), start, strict=False):
        variable.value = value
    objective, *constraints = rule(*m.v.values())
    m.c = pyo.Constraint(range(len(constraints)), rule=lambda m, k: constraints[k])
    if objective is not None:
        m.o = pyo.Objective(expr=objective)
    return m


def solve(m, **options):
    opt = pyo.SolverFactory("cc_ipopt")
    return opt.solve(m, options=options, load_solutions=False), opt.report


def case(rule, objective, **keywords):
    return pytest.param(rule, objective, keywords)


HARD = [
    case(
        lambda x, y, z: (-(x**0.3) * y**0.5, 2 * x + 3 * y <= 12),
        -(2.25**0.3) * 2.5**0.5,
        lower=(0, 0, 0),
    ),
    case(lambda x, y, z: (x + 2 * y, x**0.4 + y**0.7 >= 3), 6.19371),
    case(lambda x, y, z: (x, log(x - 2) >= 1), 2 + np.e),
    case(lambda x, y, z: ((x - 4) ** 2 + y**2, x / y == 3), 1.6),
    case(lambda x, y, z: (x**2 + y**2, x * y == 6), 12),
    case(lambda x, y, z: ((x - 3) ** 2 + (y - 4) ** 2, sqrt(x**2 + y**2) <= 2), 9),
    case(
        lambda x, y, z: (x, x**2 - y == 2, x - z == 1), 2**0.5, start=(-3, 1, 1), lower=(None, 0, 0)
    ),
    case(lambda x, y, z: (x**2 + y**2, exp(9 * x) + y == 4), 0.02371, start=(60, 0)),
    # Others of the same kinds.
    case(lambda x, y, z: (x, log(x - 1e6) >= 1), 1e6 + np.e),
    case(lambda x, y, z: (x, log(log(log(x - 50))) >= 0), 50 + np.e**np.e),
    case(lambda x, y, z: (-x - log(-x - 300),), 301),
    case(lambda x, y, z: ((acos(x - 40) - 1) ** 2 + x / 1e9,), 0),
    case(lambda x, y, z: (x**2 + y**2, x * y == -6), 12),
    case(lambda x, y, z: ((x + 4) ** 2 + y**2, x / y == 3), 1.6),
    case(lambda x, y, z: (x**2 + y**2 + z**2, x * y * z == -8), 12),
    case(lambda x, y, z: (x**2 + y**2, 1 / (x - y) == 0.5), 2),
    case(lambda x, y, z: (-sqrt(1 - (x - 70) ** 2 - (y + 90) ** 2),), -1),
    case(lambda x, y, z: (x - y - log(x - y - 5) + y - log(y - 3),), 10),
    case(lambda x, y, z: (x**2, exp(x) == 2), np.log(2) ** 2, start=(5000,)),
    case(lambda x, y, z: (x, x**101 == 2), 2 ** (1 / 101), start=(1e5,)),
    case(lambda x, y, z: (x, pyo.Expr_if(x < 9, log(x - 2), x) >= 1), 2 + np.e),
]


@pytest.mark.parametrize(("rule", "objective", "keywords"), HARD)
def test_solves_from_a_hard_start(rule, objective, keywords):
    m = build(rule, **keywords)
    assert pyo.check_optimal_termination(pyo.SolverFactory("cc_ipopt").solve(m))
    assert pyo.value(m.o) == pytest.approx(objective, abs=1e-5, rel=1e-7)


def test_redundant_equations_are_solved_with_a_warning(caplog):
    m = build(lambda x, y, z: (None, x + y == 5, x * y == 6, 2 * x + 2 * y == 10), start=(1, 4))
    assert solve(m, **PLAIN)[1].status == "too_few_degrees_of_freedom"
    assert pyo.check_optimal_termination(pyo.SolverFactory("cc_ipopt").solve(m))
    assert sorted([m.v[0].value, m.v[1].value]) == pytest.approx([2, 3], abs=1e-6)
    assert "set aside: 'c[2]'. They follow from 'c[0]'," in caplog.text


def test_conflicting_surplus_equations_are_infeasible():
    m = build(lambda x, y, z: (None, x**2 == 4, x**3 == 1))
    results, report = solve(m)
    assert results.solver.termination_condition == TerminationCondition.infeasible
    assert {each.name for each in report.conflict} == {"c[0]", "c[1]"}
    results, report = solve(m, **PLAIN)
    assert results.solver.termination_condition == TerminationCondition.other
    assert "Too few degrees of freedom" in results.solver.message
    assert "more equations than free Vars" in report.advice


def disjoint_discs(x, y, z):
    return x + y, x**2 + y**2 <= 1, (x - 3) ** 2 + y**2 <= 1


def beyond_proof(x, y, z):
    """It is infeasible, but no proof of ours says so."""
    return x + y, pyo.sin(x) * pyo.cos(x) + pyo.sin(y) * pyo.cos(y) >= 1.5


def circle(x, y, z):
    return x + y, x**2 + y**2 == 2


def is_steered(request):
    """How much memory MUMPS sets aside changes no iterate."""
    return bool(request.hints.keys() - {"mumps_mem_percent"})


@pytest.fixture
def requests(monkeypatch):
    """The options and request of every Ipopt launch."""
    seen, real = [], Ipopt.solve

    def recorded(self, problem, request):
        seen.append(({**request.hints, **self.options}, request))
        return real(self, problem, request)

    monkeypatch.setattr(Ipopt, "solve", recorded)
    return seen


@pytest.mark.parametrize("retries", [1, 2, 8])
def test_ipopts_own_run_is_always_among_the_launches(monkeypatch, retries):
    real = Ipopt.solve

    def only_from_the_users_start(self, problem, request):
        if request.x.tolist() != [3, -2] or is_steered(request):
            return LocalResult(Outcome.restoration_failed, request.x)
        return real(self, problem, request)

    monkeypatch.setattr(Ipopt, "solve", only_from_the_users_start)
    monkeypatch.setattr(Monitor, "gives_up", lambda self, now: self._patience < np.inf)
    report = solve(build(circle, start=(3, -2)), cc_retries=retries)[1]
    assert report.solved
    assert len(report.launches) == retries + 1
    assert (
        report.launches[-1].iterations
        == solve(build(circle, (3, -2)), **PLAIN)[1].launches[0].iterations
    )


def test_a_users_option_is_never_overridden(requests):
    solve(build(beyond_proof), cc_retries=16)
    assert "adaptive" in [options.get("mu_strategy") for options, _ in requests]
    requests.clear()
    solve(build(beyond_proof), mu_strategy="monotone", tol=1e-5, cc_retries=16)
    assert {(options["mu_strategy"], options["tol"]) for options, _ in requests} == {
        ("monotone", 1e-5)
    }


def test_the_users_iteration_limit_is_not_retried():
    results, report = solve(build(circle, start=(30, 20)), max_iter=2)
    assert results.solver.termination_condition == TerminationCondition.maxIterations
    assert [launch.iterations for launch in report.launches] == [2]


def test_no_retries_means_one_launch():
    assert len(solve(build(beyond_proof), cc_retries=0)[1].launches) == 1


@pytest.mark.parametrize("root", [-2, 1, 5])
def test_a_good_start_keeps_its_solution(root):
    m = build(lambda x, y, z: (y**2, (x + 2) * (x - 1) * (x - 5) == 0), start=(1.04 * root, 0))
    assert solve(m)[1].point[m.v[0]] == pytest.approx(root)


def test_a_start_near_feasibility_is_solved_just_as_by_ipopt():
    ours, ipopts = (solve(build(circle, start=(-1.04, -1.01)), **each)[1] for each in ({}, PLAIN))
    assert [launch.start for launch in ours.launches] == ["the model's values"]
    assert list(ours.point.values()) == list(ipopts.point.values())


@pytest.mark.parametrize(("pinned", "solved"), [(-2, False), (1, False), (3, True)])
def test_retries_end_when_no_new_start_is_left(pinned, solved):
    m = build(lambda x, y, z: (x, log(x) >= 1))
    m.v[0].bounds = pinned, pinned
    assert solve(m, cc_retries=50)[1].solved == solved


def test_plain_infeasibility_is_not_retried():
    results, report = solve(
        build(lambda x, y, z: (x * y, x + y <= -1, x * z >= 1), lower=(0, 0, 0))
    )
    assert results.solver.termination_condition == TerminationCondition.infeasible
    assert len(report.launches) == 1
    assert "linear constraints and bounds" in report.advice


def test_a_failure_keeps_the_best_point_and_names_the_worst_constraints():
    m = build(disjoint_discs)
    results, report = solve(m)
    assert results.solver.termination_condition == TerminationCondition.infeasible
    assert m.v[0].value is None
    report.load()
    assert max(pyo.value(c.body) - 1 for c in m.c.values()) == pytest.approx(report.violation)
    assert report.violation == pytest.approx(1.25, abs=1e-3)
    assert {each.constraint.name for each in report.worst} == {"c[0]", "c[1]"}
    assert "check_feasibility" in str(report)


def test_never_infeasible_while_a_feasible_point_is_held(monkeypatch):
    def gives_up(self, problem, request):
        return LocalResult(Outcome.locally_infeasible, np.full(problem.n, 9.0))

    monkeypatch.setattr(Ipopt, "solve", gives_up)
    m = build(circle, start=(1, 1))
    results = pyo.SolverFactory("cc_ipopt").solve(m)
    assert results.solver.termination_condition == TerminationCondition.other
    assert pyo.value(m.c[0].body) == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize(
    "elsewhere", [Outcome.acceptable, Outcome.square_solved, Outcome.diverging]
)
def test_a_retry_that_ends_far_from_feasible_claims_nothing(monkeypatch, elsewhere):
    def answer(self, problem, request):
        outcome = elsewhere if is_steered(request) else Outcome.locally_infeasible
        return LocalResult(outcome, request.x)

    monkeypatch.setattr(Ipopt, "solve", answer)
    results = solve(build(beyond_proof))[0]
    assert results.solver.termination_condition == TerminationCondition.infeasible


def test_an_unbounded_model_is_reported_so():
    results = solve(build(lambda x, y, z: (-x, x * y >= 1), lower=(0, 0, 0)))[0]
    assert results.solver.termination_condition == TerminationCondition.unbounded


def test_the_seed_fixes_the_retries(requests):
    def starts(seed):
        requests.clear()
        solve(build(beyond_proof), cc_seed=seed, cc_retries=16)
        return [request.x.tolist() for _, request in requests]

    assert starts(1) == starts(1) != starts(2)


def test_a_passed_deadline_returns_the_best_point():
    m = build(circle, start=(3, 4))
    results, report = solve(m, max_wall_time=1e-9)
    assert results.solver.termination_condition == TerminationCondition.maxIterations
    assert report.point[m.v[0]] == 3


def first_hopeless(violations):
    monitor = Monitor(PATIENCE)
    for k, violation in enumerate(violations):
        if monitor.gives_up(Progress(k, None, 0.0, violation, 1.0, False)):
            return k
    return None


def test_the_monitor_stops_stalls_and_blow_ups_but_not_steady_progress():
    assert first_hopeless(100 * 0.99 ** np.arange(1500)) is None
    assert first_hopeless(np.ones(1500)) < 500
    assert first_hopeless(10.0 ** np.arange(20)) < 15
    assert first_hopeless([1, 1e12, 1e20, 1e15, 0.5, 0.1]) is None  # the watchdog's trial steps


def test_a_large_start_is_repaired_with_sparse_algebra():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(300))
    m.o = pyo.Objective(expr=sum(x - log(x - k) for k, x in m.x.items()))
    assert list(solve(m, cc_retries=0)[1].point.values()) == pytest.approx(np.arange(1, 301))


def test_initialize_repairs_the_start_too():
    m = build(lambda x, y, z: (None, log(x - 20) >= 1, y * z == 6))
    result = pyomo_cc.initialize(m)
    assert result.violation_before == np.inf
    assert result.violation < 0.05


def test_diverging_through_infeasible_points_is_not_unbounded():
    m = build(
        lambda x, y, z: (0.5 * x * y - 4 * y**2, pyo.tanh(x**2 + y**2) == 0.7),
        start=(-0.7389595401986595, 0.6312687260650314),
    )
    assert solve(m)[1].objective == pytest.approx(np.arctanh(0.7) * (-2 - np.hypot(2, 0.25)))


def test_the_starts_that_are_left_get_their_turn(monkeypatch):
    def stuck(self, problem, request):
        return LocalResult(Outcome.locally_infeasible, np.zeros(problem.n))

    monkeypatch.setattr(Ipopt, "solve", stuck)
    m = build(lambda x, y, z: (None, 1 / (x - 120) == 0.05), lower=(0, 0, 0))
    assert len(solve(m, cc_retries=40)[1].launches) > 30


@pytest.mark.parametrize(("limit", "solved"), [(99, False), (100, True), (200, True)])
def test_a_generous_iteration_limit_bounds_each_launch(monkeypatch, limit, solved):
    real, calls = Ipopt.solve, []

    def first_runs_out(self, problem, request):
        calls.append(self.options["max_iter"])
        if len(calls) > 1:
            return real(self, problem, request)
        return LocalResult(Outcome.iteration_limit, request.x, limit)

    monkeypatch.setattr(Ipopt, "solve", first_runs_out)
    assert solve(build(circle, start=(30, 20)), max_iter=limit)[1].solved == solved
    assert set(calls) == {limit}


def test_unlike_starts_that_agree_end_the_search_early():
    report = solve(build(beyond_proof))[1]
    assert (report.status, report.proof) == ("locally_infeasible", None)
    assert 2 <= len(report.launches) <= 3
