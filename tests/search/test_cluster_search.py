"""How `cluster` goes on after its clusters, and when it stops."""

import re
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from itertools import combinations
from math import pi

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cc._launch.history import History
from pyomo_cc._model.compiler import compile_model
from pyomo_cc._process import workers
from pyomo_cc._process.clock import NEVER
from pyomo_cc._starts.descents import augmented_lagrangian, linear_programs
from pyomo_cc._starts.perturbations import bodies, swapped
from tests.search.test_multistart import branin, double_well, solve, summary


def rastrigin(n=4, unit=1.0):
    """Some 10**n minima. The least is 0, where each Var is 1.3 units."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=(-5 * unit, 5 * unit), initialize=-4 * unit)
    shifted = [x / unit - 1.3 for x in m.x.values()]
    m.o = pyo.Objective(expr=sum(y**2 + 10 - 10 * pyo.cos(2 * pi * y) for y in shifted))
    return m


def bowl():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-4, 4)), pyo.Var(bounds=(-4, 4))
    m.c = pyo.Constraint(expr=m.x**2 + m.y**2 <= 2)
    m.o = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 2) ** 2)
    return m


@pytest.mark.parametrize("budget", [{"max_cpu_time": 600}, {"cc_max_launches": 250}])
def test_a_larger_budget_finds_the_best_of_thousands_of_optima(budget):
    report = solve(rastrigin(), **budget)
    assert report.objective == pytest.approx(0, abs=1e-6)
    assert len(report.launches) > 25
    assert any(each.start.startswith("hop") for each in report.launches)


def test_a_limit_on_launches_holds_under_a_time_limit():
    assert (
        len(solve(rastrigin(), max_cpu_time=600, cc_max_launches=30, cc_retries=0).launches) == 30
    )
    assert len(solve(rastrigin(), cc_retries=0).launches) <= 25


def test_a_generous_time_limit_is_not_spent_on_one_optimum():
    report = solve(bowl(), max_wall_time=600)
    assert report.objective == pytest.approx(2)
    assert 25 <= report.times_reached <= len(report.launches) < 100
    assert report.last_improved == 1
    assert f"last improved at launch 1, and {report.times_reached} launches" in repr(report)


def test_a_time_limit_is_not_spent_on_endless_solutions_without_an_objective():
    m = bowl()
    m.o.deactivate()
    assert len(solve(m, max_wall_time=600).launches) <= 25


def test_the_report_says_which_launch_last_improved():
    report = solve(rastrigin())
    solved = [each.objective if each.status == "optimal" else np.inf for each in report.launches]
    first = next(k for k, value in enumerate(solved, 1) if value < report.objective + 1e-3)
    assert report.last_improved == first > 1
    plain = solve(bowl(), "none")
    assert (plain.times_reached, plain.last_improved) == (None, None)


def test_launches_towards_a_known_optimum_end_early():
    report = solve(bowl())
    clusters = [each for each in report.launches if each.start.startswith("cluster")]
    assert {str(each.status) for each in clusters} == {"abandoned"}
    assert [each.objective for each in clusters] == pytest.approx([2] * len(clusters), rel=1e-2)


@pytest.mark.parametrize("mode", ["plain", "cluster"])
def test_samples_lie_within_the_bounds_that_the_constraints_imply(mode):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(0, 1))
    m.c = pyo.Constraint(expr=(5000, m.x + m.y, 5020))
    m.o = pyo.Objective(expr=pyo.cos(m.x - 5000) + (m.x - 5016) ** 2 / 100 + m.y)
    solve(m, mode)
    assert m.x.value == pytest.approx(5000 + 5 * pi, abs=0.01)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_the_units_do_not_hide_an_optimum(unit):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=2 * unit)
    m.o = pyo.Objective(expr=((m.x / unit) ** 2 - 4) ** 2 + m.x / unit)
    solve(m)
    assert m.x.value / unit == pytest.approx(min(np.roots([4, 0, -16, 1])), rel=1e-4)


def test_the_best_optimum_may_lie_at_a_kink():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5), initialize=2.5)
    m.o = pyo.Objective(expr=abs(m.x**2 - 4) + m.x)
    assert solve(m).objective == pytest.approx(-2, abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"cc_verify": False}, {"cc_local_solver": "filter_ir"}])
def test_five_points_spread_in_a_square(options):
    if "cc_local_solver" in options:
        pytest.importorskip("piqp")
    m = pyo.ConcreteModel()
    m.p, m.d = pyo.Var(range(5), range(2), bounds=(0, 1)), pyo.Var()
    m.apart = pyo.ConstraintList()
    for i, j in combinations(range(5), 2):
        m.apart.add(sum((m.p[i, k] - m.p[j, k]) ** 2 for k in range(2)) >= m.d)
    m.o = pyo.Objective(expr=m.d, sense=pyo.maximize)
    assert solve(m, **options).objective == pytest.approx(0.5, abs=1e-5)  # the corners and centre


def discs(radii):
    """In a unit square."""
    m, each = pyo.ConcreteModel(), range(len(radii))
    m.p = pyo.Var(each, range(2), bounds=lambda m, i, k: (radii[i], 1 - radii[i]))
    m.apart = pyo.ConstraintList()
    for i, j in combinations(each, 2):
        distance = sum((m.p[i, k] - m.p[j, k]) ** 2 for k in range(2))
        m.apart.add(distance >= (radii[i] + radii[j]) ** 2)
    return m


@pytest.mark.parametrize("radii", [(0.1, 0.15, 0.2), (0.2, 0.2, 0.2)])
def test_discs_swap_places_unless_they_are_alike(radii):
    problem = compile_model(discs(radii)).problem
    (found,) = bodies(problem)
    assert found.shape == (3, 2)
    x, places = np.empty(6), [(0.25, 0.3), (0.5, 0.4), (0.7, 0.45)]
    x[found] = places
    moved = swapped(problem, [found], problem.bounds, x, np.random.default_rng(0))
    if len(set(radii)) == 1:
        assert moved is None
    else:
        assert sorted(map(tuple, moved[found])) == places
        assert (moved != x).sum() == 4


def test_without_a_solution_it_hops_from_the_least_violated_end():
    reports = []
    with ThreadPoolExecutor(4) as threads:
        for more in ({}, {"cc_executor": threads}):
            opt = pyo.SolverFactory("cc_ipopt")
            options = {"cc_multistart": "cluster", "cc_retries": 0, **more}
            opt.solve(discs((0.3, 0.29, 0.25, 0.2)), options=options, load_solutions=False)
            reports.append([(each.start, each.violation) for each in opt.report.launches])
    assert any(start.startswith("hop") for start, _ in reports[0])
    assert reports[0] == reports[1]


def test_late_retries_give_way_to_the_clusters(monkeypatch):
    real, clock = History.launch, [0.0]

    def takes_a_minute(*arguments, **keywords):
        record = real(*arguments, **keywords)
        clock[0] += 60
        return record

    monkeypatch.setattr(History, "launch", takes_a_minute)
    monkeypatch.setattr("pyomo_cc._process.clock.time.time", lambda: clock[0])
    m = branin()
    m.none = pyo.Constraint(expr=pyo.sin(m.x) * pyo.cos(m.x) >= 0.6)
    opt = pyo.SolverFactory("cc_ipopt")
    options = {"cc_multistart": "cluster", "max_wall_time": 290, "cc_max_launches": 4}
    opt.solve(m, options=options, load_solutions=False)
    assert clock[0] < 290
    assert any(each.start.startswith("cluster") for each in opt.report.launches)


def test_workers_that_run_ahead_do_not_change_the_search():
    alone = solve(rastrigin(), cc_max_launches=40, cc_seed=1)
    assert alone.launches[alone.last_improved - 1].start.startswith(("hop", "sample"))
    with ThreadPoolExecutor(6) as threads:
        assert summary(
            solve(rastrigin(), cc_max_launches=40, cc_seed=1, cc_executor=threads)
        ) == summary(alone)


def test_every_worker_is_given_a_launch(monkeypatch):
    real, loads = workers.wait_for, []

    class Immediate(Executor):
        def submit(self, function, *arguments):
            future = Future()
            future.set_result(function(*arguments))
            return future

    def counted(busy, *arguments):
        loads.append(len(busy))
        return real([next(iter(busy))], *arguments)

    monkeypatch.setattr(workers, "wait_for", counted)
    solve(bowl(), cc_executor=Immediate(), cc_workers=9, cc_max_launches=100)
    assert loads[:40] == [9] * 40


@pytest.mark.parametrize(("options", "most"), [({}, "25"), ({"max_cpu_time": 600}, "")])
def test_the_progress_bar_never_goes_back(capfd, options, most):
    report = solve(double_well(), tee=True, **options)
    shown = re.findall(r"^\[(?:[#.]+\] )?(\d+)[/\]](\d*) ", capfd.readouterr().out, re.MULTILINE)
    assert len(shown) == len(report.launches) - 2  # the ordinary solve takes two
    assert shown == [(str(k + 2), most) for k in range(len(shown))]


@pytest.mark.parametrize("scout", [linear_programs, augmented_lagrangian])
def test_a_scout_needs_no_independent_equations(scout):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 1))
    m.c = pyo.Constraint(range(1, 4), rule=lambda m, k: k * sum(m.x.values()) == k)
    m.o = pyo.Objective(expr=-m.x[0] * m.x[1])
    problem, random = compile_model(m).problem, np.random.default_rng(0)
    seen = scout(problem, np.array([0.9, 0.8]), np.inf, random, NEVER)
    assert seen.value == pytest.approx(-0.25, abs=1e-4)
    assert seen.x == pytest.approx([0.5, 0.5], abs=1e-2)


@pytest.mark.parametrize("scout", [linear_programs, augmented_lagrangian])
@pytest.mark.parametrize("start", [-1.0, 0.5])
def test_a_scout_promises_nothing_where_it_is_undefined_or_infeasible(scout, start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 1))
    m.c = pyo.Constraint(expr=pyo.log(m.x) >= 1)
    m.o = pyo.Objective(expr=m.x)
    problem, random = compile_model(m).problem, np.random.default_rng(0)
    assert scout(problem, np.array([start]), np.inf, random, NEVER).value == np.inf
