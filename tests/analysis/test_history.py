"""`launch.history`, `report.plot()` and `cc_callback`, against Ipopt's own log."""

import math
import os
import re

import numpy as np
import pyomo.environ as pyo
import pytest

from .test_sensitivity import new_solver

COLUMNS = "iter objective inf_pr inf_du lg_mu d_norm lg_rg alpha_du alpha_pr ls restoration"


def hs71(factor=1.0):
    """Hock and Schittkowski's problem 71, turned round and with a constant."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate((1, 5, 5, 1))))
    m.product = pyo.Constraint(expr=factor * pyo.prod(x.values()) >= 25 * factor)
    m.sphere = pyo.Constraint(expr=factor * sum(each**2 for each in x.values()) == 40 * factor)
    cost = x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]
    m.o = pyo.Objective(expr=factor * (100 - cost), sense=pyo.maximize)
    return m


def large():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5000), initialize=2)
    m.o = pyo.Objective(expr=sum(pyo.exp(x) - 2 * x for x in m.x.values()))
    return m


def state(m):
    return [(each.value, each.stale, each.fixed) for each in m.x.values()]


def classic(m, **options):
    (opt := pyo.SolverFactory("cc_ipopt")).solve(m, options=options)
    return opt.report


def new(m, **options):
    opt = new_solver()
    opt.solve(m, solver_options=options, raise_exception_on_nonoptimal_result=False)
    return opt.report


both = pytest.mark.parametrize("solve", [classic, new])


@pytest.mark.parametrize("factor", [1.0, 1e4])
def test_it_is_the_log(factor, tmp_path):
    """With the larger factor, Ipopt scales the problem."""
    opt = pyo.SolverFactory("cc_ipopt", options={"cc_variant": "none", "cc_retries": 0})
    opt.options["bound_relax_factor"] = 0  # or the log's violation is that of the relaxed limits
    opt.solve(hs71(factor), logfile=str(path := tmp_path / "log"))
    lines = re.findall(r"^ *\d+ +\S+e[-+]\d\d .*", path.read_text(), re.MULTILINE)
    history = opt.report.launches[0].history
    assert len(history) == opt.report.launches[0].iterations + 1
    for line, row in zip(lines, history, strict=True):
        shown = [math.nan if each == "-" else float(each.rstrip("fhFH")) for each in line.split()]
        assert row.objective == pytest.approx(-shown[1], rel=1e-7)
        assert row.lg_mu == pytest.approx(shown[4], abs=0.051)
        assert (row.iter, row.ls, row.restoration) == (shown[0], shown[9], False)
        rest = row.inf_pr, row.inf_du, row.d_norm, row.lg_rg, row.alpha_du, row.alpha_pr
        expected = [shown[k] for k in (2, 3, 5, 6, 7, 8)]
        assert rest == pytest.approx(expected, rel=0.01, abs=1e-9, nan_ok=True)


@both
@pytest.mark.parametrize("local", ["cyipopt", "filter_ir"])
def test_the_callback_sees_the_history_and_its_points(solve, local):
    if local == "filter_ir":
        pytest.importorskip("piqp")
    m, rows = hs71(), []
    report = solve(m, cc_callback=rows.append, cc_local_solver=local)
    history = report.launches[0].history
    assert np.array_equal(rows, history, equal_nan=True) and len(rows) > 3
    assert history[-1].objective == pytest.approx(100 - 17.0140173)
    for row in rows:
        for variable, value in row.point.items():
            variable.set_value(value, skip_validation=True)
        assert (row.launch, row.objective) == (1, pytest.approx(m.o()))


def test_pandas():
    pandas = pytest.importorskip("pandas")
    launch = classic(hs71()).launches[0]
    frame = pandas.DataFrame(launch.history)
    assert " ".join(frame.columns) == COLUMNS
    assert frame["iter"].tolist() == [*range(launch.iterations + 1)]


def infeasible():
    m = hs71()
    m.more = pyo.Constraint(expr=pyo.sin(m.x[0] * m.x[1]) + pyo.cos(m.x[0] * m.x[1]) >= 1.5)
    return m


@pytest.mark.parametrize("workers", [1, 2])
def test_every_launch_has_one(workers):
    rows = []
    opt = pyo.SolverFactory("cc_ipopt", options={"cc_retries": 3, "cc_workers": workers})
    opt.solve(infeasible(), options={"cc_callback": rows.append}, load_solutions=False)
    launches = opt.report.launches
    assert len(launches) > 1 and any(row.restoration for row in rows)
    kept = [(k, row.iter) for k, each in enumerate(launches, 1) for row in each.history]
    assert [(row.launch, row.iter) for row in rows] == kept
    assert [each.history[-1].iter for each in launches] == [each.iterations for each in launches]


def test_launches_on_workers_have_one():
    report = classic(hs71(), cc_multistart="plain", cc_max_launches=3, cc_workers=2)
    for launch in report.launches:
        assert launch.history[-1].objective == pytest.approx(launch.objective)


@pytest.fixture
def forks(monkeypatch):
    """A large launch with a time limit is forked, where the system can."""
    made = []
    if not hasattr(os, "fork"):
        pytest.skip("needs fork")
    monkeypatch.setattr(os, "fork", lambda fork=os.fork: made.append(1) or fork())
    yield {"max_wall_time": 300}
    if not made:
        pytest.skip("no launch was forked")


def test_a_forked_launch(forks):
    seen = []
    report = classic(large(), cc_callback=lambda row: seen.append((os.getpid(), row)), **forks)
    history = report.launches[0].history
    assert [row.iter for row in history] == [*range(report.launches[0].iterations + 1)]
    assert history[-1].objective == pytest.approx(5000 * (2 - 2 * math.log(2)))
    assert {pid for pid, _ in seen} == {os.getpid()} and len(seen) == len(history)
    assert [*seen[1][1].point.values()] == pytest.approx([1 + 2 * math.exp(-2)] * 5000)


def test_a_forked_launch_is_ended(forks):
    m = large()
    before = state(m)
    with pytest.raises(ZeroDivisionError):
        classic(m, cc_callback=lambda row: 1 / (2 - row.iter), **forks)
    assert state(m) == before
    report = classic(m, cc_callback=lambda row: row.iter < 1, **forks)
    assert report.status == "interrupted" and len(report.launches) == 1
    assert m.x[0].value == pytest.approx(1 + 2 * math.exp(-2))


@both
@pytest.mark.parametrize("options", [{}, {"cc_multistart": "cluster"}])
def test_false_ends_the_solve_at_the_best_point(solve, options):
    m, rows = hs71(), []
    m.sphere.deactivate(), m.product.deactivate()
    report = solve(m, cc_callback=lambda row: rows.append(row) or np.bool_(row.iter < 2), **options)
    assert (report.status, report.solved, len(rows)) == ("interrupted", False, 3)
    assert m.o() == pytest.approx(report.objective)
    assert report.objective >= max(row.objective for row in rows) - 1e-9


@both
@pytest.mark.parametrize("options", [{}, {"cc_multistart": "plain"}])
@pytest.mark.parametrize("kind", [KeyError, KeyboardInterrupt, StopIteration])
def test_an_exception_comes_out(solve, options, kind):
    m, error = hs71(), kind("mine")
    before = state(m)

    def callback(row):
        if row.iter == 2:
            raise error

    with pytest.raises(kind) as caught:
        solve(m, cc_callback=callback, **options)
    assert caught.value is error and error.__context__ is None
    assert caught.traceback[-1].name == "callback"
    assert state(m) == before
    assert solve(m).solved


def test_a_callback_may_solve():
    inner = []
    report = classic(hs71(), cc_callback=lambda row: inner.append(classic(hs71()).objective))
    assert inner == pytest.approx([report.objective] * (report.launches[0].iterations + 1))


@both
def test_refusals(solve):
    with pytest.raises(ValueError, match="cc_callback"):
        solve(hs71(), cc_callback="print")
    with pytest.raises(ValueError, match=r"cc_callback.*cc_workers"):
        solve(hs71(), cc_callback=print, cc_multistart="plain", cc_workers=2)


def test_refused_with_an_executable(tmp_path):
    (path := tmp_path / "ipopt.exe").write_text("#!/bin/sh\necho Ipopt 3.14.19\n")
    path.chmod(0o755)
    with pytest.raises(ValueError, match=r"cc_callback.*executable"):
        pyo.SolverFactory("cc_ipopt", executable=str(path)).solve(
            hs71(), options={"cc_callback": print}
        )


@both
def test_plot(solve):
    pytest.importorskip("matplotlib").use("Agg")
    report = solve(hs71())
    history, (left, right) = report.launches[0].history, report.plot().axes
    assert [*left.lines[0].get_ydata()] == [row.objective for row in history]
    assert [*right.lines[0].get_ydata()] == [row.inf_pr for row in history]
    assert (left.get_ylabel(), right.get_ylabel()) == ("objective", "violation")
