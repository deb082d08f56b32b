"""Large problems are launched in a process that can be ended."""

import os
import signal
import sys
import time

import pyomo.environ as pyo
import pytest

from pyomo_cc._launch import following
from pyomo_cc._local.ipopt import Ipopt
from pyomo_cc._local.protocol import Progress
from tests.helpers.small import attempt, model, solved

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


def circle():
    return model(lambda x, y: [x + y, x**2 + y**2 == 2], x=-2, y=-3)


@pytest.fixture
def forks(monkeypatch):
    """Every problem counts as large. Afterwards, none of the processes may be left."""
    children, fork = [], os.fork
    monkeypatch.setattr(following, "_ORDER", 0)
    monkeypatch.setattr(os, "fork", lambda: children.append(fork()) or children[-1])
    yield children
    for child in children:
        with pytest.raises(ProcessLookupError):
            os.kill(child, 0)


def stick(monkeypatch, then):
    """After one good iterate, the solver does this in place of a factorisation."""

    def solve(self, problem, request):
        request.log("iteration 7\n")
        request.abandon(Progress(7, 0 * request.x + 1, 2.0, 0.0, 1.0, False))
        then()

    monkeypatch.setattr(Ipopt, "solve", solve)


def spin():
    while True:
        pass


def test_the_answer_and_the_log_are_those_of_a_launch_in_process(request, capsys):
    def run():
        m, opt = circle(), pyo.SolverFactory("cc_ipopt")
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        opt.solve(m, tee=True)
        lines = capsys.readouterr().out.splitlines()
        return m.x.value, m.dual[m.rows[0]], [each for each in lines if "e+00" in each]

    here = run()
    children = request.getfixturevalue("forks")
    assert run() == here
    assert len(children) == 1


@pytest.mark.parametrize(
    ("limit", "then"), [("max_wall_time", lambda: time.sleep(600)), ("max_cpu_time", spin)]
)
def test_a_limit_ends_a_stuck_launch_and_keeps_its_best_point(forks, monkeypatch, limit, then):
    stick(monkeypatch, then)
    m, opt = circle(), pyo.SolverFactory("cc_ipopt")
    opt.solve(m, options={limit: 0.5, "cc_retries": 0})
    assert opt.report.status in ("time_limit", "cpu_time_limit")
    assert (m.x.value, m.y.value, opt.report.launches[0].iterations) == (1, 1, 7)
    assert "iteration 7" in opt._log


def test_ctrl_c_ends_a_stuck_launch_and_leaves_the_model(forks, monkeypatch):
    stick(monkeypatch, lambda: (os.kill(os.getppid(), signal.SIGINT), time.sleep(600)))
    m = circle()
    with pytest.raises(KeyboardInterrupt):
        solved(m)
    assert (m.x.value, m.y.value, len(forks)) == (-2, -3, 1)


def test_a_launch_that_dies_is_an_error_and_no_crash(forks, monkeypatch, caplog):
    stick(monkeypatch, lambda: os.kill(os.getpid(), signal.SIGKILL))
    assert not attempt(circle(), cc_retries=0)[1].solved
    assert "process died" in caplog.text


def test_an_exception_in_the_launch_comes_out(forks, monkeypatch):
    stick(monkeypatch, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        solved(circle())


def test_without_a_process_the_launch_runs_here(forks, monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert solved(circle()).objective == pytest.approx(-2)


def test_a_users_function_is_called_in_the_users_process(forks):
    m, calls = model(lambda x: [None], x=3), []
    m.f = pyo.ExternalFunction(lambda x: calls.append(x) or (x - 1) ** 2)
    m.goal = pyo.Objective(expr=m.f(m.x))
    solved(m, hessian_approximation="limited-memory")
    assert m.x.value == pytest.approx(1, abs=1e-4)
    assert calls and not forks


def test_a_small_solve_stays_in_process(monkeypatch):
    monkeypatch.delattr(os, "fork")
    assert solved(circle()).objective == pytest.approx(-2)
