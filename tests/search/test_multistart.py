import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context, parent_process
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cc._local.ipopt import Ipopt
from pyomo_cc._problem.problem import Box
from pyomo_cc._search.multistart.clusters import Histogram, cluster
from pyomo_cc._starts.sampling import sample
from tests.helpers import regions

MODES = "plain", "consensus", "cluster"


def solve(m, mode="cluster", tee=False, **options):
    opt = pyo.SolverFactory("cc_ipopt")
    results = opt.solve(m, tee=tee, options={"cc_multistart": mode, **options})
    assert pyo.check_optimal_termination(results)
    return opt.report


def double_well(function=None):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    if function:
        m.f = pyo.ExternalFunction(function)
    m.o = pyo.Objective(expr=((m.f(m.x) if function else m.x**2) - 4) ** 2)
    return m


def branin(sense=pyo.minimize):
    m = regions.model(regions.branin)
    m.o = pyo.Objective(expr=m.x, sense=sense)
    return m


def summary(report):
    return [(each.start, each.status, each.iterations, each.objective) for each in report.launches]


def test_figure_3s_critical_distances():
    distances = np.repeat([2, 5, 7, 9, 11, 13, 16], [1, 2, 5, 3, 7, 2, 1])
    histogram = Histogram.of(distances, 7)
    assert histogram.peaks(2).tolist() == [11]
    assert histogram.peaks(1).tolist() == [7, 11]
    assert [distance for distance, _ in histogram.critical_distances(2)] == [6.5, 4.5, 9.0]


@pytest.mark.parametrize(
    ("points", "count"), [([3.0] * 9, 1), ([0.0] * 5 + [1.0] * 4, 2), ([1.0], 1)]
)
def test_points_without_a_peak_are_clustered_where_they_coincide(points, count):
    assert len(set(cluster(np.array([points]), 3, 25, 0.01).labels)) == count


def test_the_sample_fills_every_stratum_and_stays_within_the_bounds():
    bounds = Box(np.array([2, 0, -np.inf]), np.array([4, np.inf, np.inf]))
    points = sample(bounds, np.zeros(3), 20, np.random.default_rng(0))
    assert sorted(((points[0] - 2) * 10).astype(int)) == list(range(20))
    assert points[1].min() >= 0
    assert points[2].min() < -2 < 2 < points[2].max()


@pytest.mark.parametrize("mode", MODES)
def test_leaves_a_stationary_point_that_ipopt_calls_optimal(mode):
    m = double_well()
    report = solve(m, mode)
    assert report.launches[0].objective == 16
    assert pyo.value(m.o) == pytest.approx(0, abs=1e-10)
    found = []
    for optimum in report.optima:
        optimum.load()
        found.append(m.x.value)
    assert sorted(found) == pytest.approx([-2, 2], abs=1e-5)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("sense", "region"), [(pyo.minimize, -3.1), (pyo.maximize, 9.3)])
def test_finds_the_best_region_with_its_duals(mode, sense, region):
    m = branin(sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    report = solve(m, mode, cc_max_launches=12)
    assert len(report.launches) <= 12
    assert m.x.value == pytest.approx(region, abs=0.4)
    slope = sum(m.dual[c] * pyo.differentiate(c.body, wrt=m.x) for c in m.g.values())
    assert slope == pytest.approx(1, abs=1e-5)


def test_the_users_start_is_always_a_candidate():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1000, 1000), initialize=700.001)
    m.o = pyo.Objective(expr=(m.x / 1000) ** 2 - pyo.exp(-((100 * (m.x - 700)) ** 2)))
    solve(m)
    assert m.x.value == pytest.approx(700)


def test_without_an_objective_it_lists_different_solutions():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5))
    m.c = pyo.Constraint(expr=m.x**3 == 4 * m.x)
    found = sorted(optimum.point[m.x] for optimum in solve(m).optima)
    assert found == pytest.approx([-2, 0, 2], abs=1e-6)


def test_a_launch_that_raises_costs_only_itself(monkeypatch):
    real = Ipopt.solve

    def fails_on_the_left(self, problem, request):
        if request.x[0] < 0:
            raise RuntimeError("no licence")
        return real(self, problem, request)

    monkeypatch.setattr(Ipopt, "solve", fails_on_the_left)
    m = double_well()
    assert "error" in [launch.status for launch in solve(m).launches]
    assert m.x.value == pytest.approx(2)


def test_a_time_limit_returns_the_best_so_far(monkeypatch):
    real, clock = Ipopt.solve, [0.0]

    def takes_ten_seconds(self, problem, request):
        result = real(self, problem, request)
        clock[0] += 10
        return result

    monkeypatch.setattr(Ipopt, "solve", takes_ten_seconds)
    monkeypatch.setattr("pyomo_cc._process.clock.time.time", lambda: clock[0])
    report = solve(double_well(), "plain", max_wall_time=35)
    assert len(report.launches) == 4
    assert report.objective == pytest.approx(0, abs=1e-10)


def test_the_seed_decides_the_answer_and_the_workers_do_not():
    alone = summary(solve(branin(), cc_seed=3))
    assert summary(solve(branin(), cc_seed=4)) != alone
    assert summary(solve(branin(), cc_seed=3, cc_workers=2)) == alone
    with ThreadPoolExecutor(3) as threads:
        assert summary(solve(branin(), cc_seed=3, cc_executor=threads)) == alone


def test_workers_under_spawn_without_a_main_file():
    """As in a notebook, where `__main__` cannot be imported again."""
    script = (
        "import multiprocessing; multiprocessing.set_start_method('spawn');"
        "from tests.search.test_multistart import *;"
        "print(solve(double_well(), cc_workers=2).objective < 1e-9)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert (done.stdout, done.stderr) == ("True\n", "")


def square_or_die(x):
    if x < -1 and parent_process():
        os._exit(1)
    return x * x


def test_a_dead_worker_costs_only_its_launch(caplog):
    m = double_well(square_or_die)
    report = solve(m, "plain", cc_workers=2, cc_max_launches=8, cc_retries=0)
    assert len(report.launches) == 8
    assert {str(launch.status) for launch in report.launches} == {"optimal", "error"}
    assert m.x.value == pytest.approx(2)
    assert "worker died" in caplog.text


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_broken_executor_does_not_end_the_run():
    m = double_well(square_or_die)
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        report = solve(m, "plain", cc_executor=pool, cc_max_launches=8, cc_retries=0)
    assert len(report.launches) == 8
    assert m.x.value == pytest.approx(2)


def test_a_problem_that_cannot_be_pickled_is_refused_clearly():
    m = double_well(lambda x: x * x)
    with pytest.raises(ValueError, match="top level of a module"):
        solve(m, cc_workers=2)
    assert m.x.value is None


def test_a_dask_cluster_gets_the_problem_once(monkeypatch):
    distributed = pytest.importorskip("distributed")
    tasks, real = [], distributed.Client.submit

    def recorded(self, function, *arguments, **keywords):
        tasks.append(arguments[0])
        return real(self, function, *arguments, **keywords)

    monkeypatch.setattr(distributed.Client, "submit", recorded)
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as local,
        distributed.Client(local) as client,
    ):
        for executor in (client.get_executor(), client):
            tasks.clear()
            assert summary(solve(branin(), cc_executor=executor)) == summary(solve(branin()))
            assert len(tasks) > 1
            assert len({task.key for task in tasks}) == 1


def test_progress_is_shown_only_when_asked(capfd):
    solve(double_well(), "plain", cc_max_launches=5)
    assert capfd.readouterr() == ("", "")
    solve(double_well(), "plain", tee=True, cc_max_launches=5)
    assert "#] 5/5" in capfd.readouterr().out


def test_on_a_terminal_the_bar_redraws_itself(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    solve(double_well(), "plain", tee=True, cc_max_launches=5)
    assert capsys.readouterr().out.count("\r[#") == 4


def test_a_clustered_solve_plots_its_clusters():
    pytest.importorskip("matplotlib").use("Agg")
    assert solve(branin()).plot().axes[1].get_xlabel() == "x"
    assert solve(double_well()).plot().axes[1].get_xlabel() == "first principal axis"
    assert solve(double_well(), "none").plot().axes[1].get_xlabel() == "iteration"


def test_very_long_time_limits_with_workers():
    assert solve(double_well(), cc_workers=2, max_cpu_time=1e7).objective < 1e-9
    with ThreadPoolExecutor(1) as pool:
        assert solve(double_well(), cc_executor=pool, max_wall_time=1e20).objective < 1e-9


def optimum_on_two_workers():
    return solve(double_well(), cc_workers=2).objective


def test_workers_inside_a_pool_run_in_its_process():
    with get_context("spawn").Pool(1) as pool:
        assert pool.apply_async(optimum_on_two_workers).get(60) < 1e-9
