"""Retries side by side give what one worker gives."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo

from pyomo_cc._launch.launcher import Launcher
from tests.helpers.small import attempt, model


def waves():
    """Most starts stop in a trough, and the search goes through many."""
    return model(
        lambda x, y: [x + y, pyo.sin(5 * x) + pyo.cos(5 * x) - (x - y) ** 2 - x**2 / 50 >= 1.5]
    )


def story(report):
    return [(each.start, each.status, each.iterations, each.objective) for each in report.launches]


def test_workers_make_the_same_launches_and_leave_no_process(monkeypatch):
    alone = attempt(waves(), cc_retries=18)[1]
    here, launch = [], Launcher.launch
    monkeypatch.setattr(Launcher, "launch", lambda *given: here.append(1) or launch(*given))
    assert story(attempt(waves(), cc_retries=18, cc_workers=3)[1]) == story(alone)
    assert len(here) + 4 < len(alone.launches)
    assert not multiprocessing.active_children()


def test_an_executor_makes_the_same_launches_with_their_logs():
    opt = pyo.SolverFactory("cc_ipopt")
    with ThreadPoolExecutor(1) as pool:
        opt.solve(waves(), options={"cc_executor": pool, "cc_retries": 16}, load_solutions=False)
    assert story(opt.report) == story(attempt(waves(), cc_retries=16)[1])
    assert opt._log.count("EXIT:") == len(opt.report.launches)


def test_a_problem_that_does_not_pickle_is_retried_here():
    m = waves()
    m.f = pyo.ExternalFunction(lambda x: x)
    m.more = pyo.Constraint(expr=m.f(m.x) <= 1e3)
    status, report = attempt(m, cc_workers=2, hessian_approximation="limited-memory", max_iter=100)
    assert status != "optimal"
    assert len(report.launches) > 1
