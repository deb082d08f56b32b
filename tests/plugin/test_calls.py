"""The log, time limits, Ctrl-C, threads, and the ways cyipopt can go wrong."""

import gc
import io
import logging
import math
import multiprocessing
import signal
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.core.base.var import VarData
from pytest import approx

from pyomo_cc._local.ipopt import Ipopt
from pyomo_cc._local.ipopt_library import declarations
from pyomo_cc._local.protocol import LocalRequest
from pyomo_cc._model.compiler import compile_model
from tests.helpers.dropin import (
    HS71_X,
    PLAIN,
    ending,
    hs71,
    parabola,
    posix_only,
    solve,
    solver,
    state,
    values,
    watched,
)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_a_solve_is_silent_and_leaves_no_file(capfd, caplog):
    before = set(Path().iterdir())  # on Windows the files of `capfd` have names
    with caplog.at_level(logging.INFO):
        solve(hs71(), {"print_level": 5})
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")
    assert set(Path().iterdir()) == before


def test_tee_is_live_on_a_stream_that_is_no_file(monkeypatch):
    monkeypatch.setattr(sys, "stdout", notebook := io.StringIO())
    lengths = set()
    solve(watched(lambda order: lengths.add(len(notebook.getvalue()))), tee=True)
    assert len(lengths) > 15  # it grew with each of about 20 iterations
    assert "EXIT: Optimal Solution Found." in notebook.getvalue()
    assert not list(Path().iterdir())


def infeasible_in_greek():
    model = parabola()
    model.add_component("\N{GREEK SMALL LETTER SIGMA}\xe9", pyo.Constraint(expr=model.x**2 <= -1))
    return model


def test_tee_escapes_only_what_the_console_cannot_spell(monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    solve(infeasible_in_greek(), tee=True, logfile="log")
    assert b"\\u03c3\xe9" in console.buffer.getvalue()
    assert "\N{GREEK SMALL LETTER SIGMA}\xe9" in Path("log").read_text(encoding="utf-8")


@pytest.mark.parametrize("options", [{}, {"cc_multistart": "plain", "cc_max_launches": 2}])
def test_tee_without_a_console(monkeypatch, options):
    monkeypatch.setattr(sys, "stdout", None)
    assert ending(solve(hs71(), options, tee=True, report_timing=True)) == ("ok", "optimal")


@pytest.mark.parametrize("name", ["Jos\xe9", "\u5c71\u7530 \u03c3"])
def test_a_temporary_folder_with_a_name_that_is_not_ascii(monkeypatch, name):
    (folder := Path(name).absolute()).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.delattr("os.memfd_create", raising=False)
    solve(hs71(), logfile=folder / "log")
    assert "EXIT: Optimal" in (folder / "log").read_text(encoding="utf-8")
    assert "tol" in declarations.__wrapped__()
    assert [each.name for each in folder.iterdir()] == ["log"]


@pytest.mark.parametrize("level", [5, 12])
def test_logfile_holds_the_same_text_as_tee(capfd, level):
    solve(hs71(), {"print_level": level}, tee=True, logfile=Path("log"))
    shown = capfd.readouterr().out
    assert shown.count("EXIT: Optimal") == 1
    assert Path("log").read_text(encoding="utf-8") == shown


def test_logfile_alone_prints_nothing(capfd):
    solve(hs71(), logfile="log")
    assert "EXIT: Optimal" in Path("log").read_text()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "options, on_screen, in_file, detailed",
    [
        ({}, True, True, False),
        ({"print_level": 0}, False, False, False),
        ({"print_level": 0, "file_print_level": 5}, False, True, False),
        ({"file_print_level": 0}, True, False, False),
        ({"file_print_level": "8"}, True, True, True),
    ],
)
def test_output_file_and_its_level(capfd, options, on_screen, in_file, detailed):
    solve(hs71(), {"output_file": "out", **options}, tee=True)
    shown, written = capfd.readouterr().out, Path("out").read_text()
    assert (bool(shown), bool(written)) == (on_screen, in_file)
    assert ("Number of Iterations" in written) == in_file
    assert ("curr_x" in written) == detailed


def test_file_print_level_holds_without_tee():
    solve(hs71(), {"output_file": "out", "print_level": 8, "file_print_level": 3})
    written = Path("out").read_text()
    assert "Number of Iterations" in written and "inf_pr" not in written


def test_a_logfile_that_cannot_be_written():
    with pytest.raises(FileNotFoundError, match=r"Cannot write the logfile.*absent"):
        solve(hs71(), logfile="absent/log")


@pytest.mark.parametrize(
    "limit, clock, code",
    [
        ({"timelimit": 100}, "time", 402),
        ({"options": {"max_wall_time": "100"}}, "time", 402),
        ({"options": {"max_cpu_time": 100}, "timelimit": 1e6}, "process_time", 401),
    ],
)
def test_a_time_limit_bounds_the_whole_call(monkeypatch, limit, clock, code):
    """The clock is a fake, which gains 10 seconds with each Hessian."""
    hessians = []
    model = watched(lambda order: order == 2 and hessians.append(order))
    monkeypatch.setattr(time, clock, lambda: 10.0 * len(hessians))
    start = pyo.value(model.cost)
    results = solver().solve(model, **limit)
    assert (ending(results), results.solver.id) == (("warning", "maxIterations"), code)
    assert len(hessians) <= 11
    assert pyo.value(model.cost) < start


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("kind", ["signal", KeyboardInterrupt, LookupError])
def test_an_interruption_in_any_callback_stops_the_solve_and_changes_nothing(order, kind):
    calls = []

    def watch(asked):
        calls.append(asked)
        if asked == order and calls.count(2) == 3:
            if kind != "signal":
                raise kind
            signal.raise_signal(signal.SIGINT)

    model, opt = watched(watch), solver()
    before, handler = state(model), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt if kind == "signal" else kind):
            opt.solve(model, tee=True)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert calls.count(2) == 3
    assert state(model) == before
    assert not list(Path().iterdir())
    calls.append(2)
    assert ending(opt.solve(model)) == ("ok", "optimal")


def test_ctrl_c_during_loading_changes_nothing(monkeypatch):
    model = hs71()
    solve(model)
    model.sphere.set_value(model.sphere.body == 41)
    before, set_value, calls = state(model), VarData.set_value, iter(range(100))

    def interrupted(*arguments, **keywords):
        if next(calls) == 3:
            raise KeyboardInterrupt
        set_value(*arguments, **keywords)

    monkeypatch.setattr(VarData, "set_value", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve(model)
    assert state(model) == before
    assert gc.isenabled()


def test_threads_that_share_a_solver_get_their_own_answers():
    opt = solver()

    def root(k):
        model = parabola(0, initialize=1)
        model.c = pyo.Constraint(expr=model.x**3 >= k**3)
        opt.solve(model, options={"tol": 1e-9}, logfile=f"{k}.log")
        return model.x.value, Path(f"{k}.log").read_text().count("EXIT")

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            answers = list(pool.map(root, range(1, 17)))
    finally:
        sys.setswitchinterval(interval)
    assert answers == [(approx(k), 1) for k in range(1, 17)]
    assert gc.isenabled()


def solved_hs71():
    solve(model := hs71())
    return values(model)


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forking_after_a_solve():
    solved_hs71()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(solved_hs71).get(60) == approx(HS71_X)


@pytest.mark.parametrize("bad", [math.nan, math.inf])
@pytest.mark.parametrize("order", [1, 2])
def test_a_derivative_that_is_no_number_is_an_error_status(order, bad):
    def square(arguments, *_):
        return arguments[0] ** 2, [bad if order == 1 else 2 * arguments[0]], [bad]

    model = parabola(initialize=1)
    model.square = pyo.ExternalFunction(fgh=square)
    model.c = pyo.Constraint(expr=model.square(model.x) >= 9)
    assert ending(solve(model, PLAIN, load_solutions=False))[0] == "error"


def test_ipopt_backs_off_from_an_undefined_value():
    model = parabola(initialize=10)
    model.cost.set_value(model.x - pyo.log(model.x))  # the full Newton step goes to -80
    solve(model, PLAIN)
    assert model.x.value == approx(1)


def test_a_hint_that_this_ipopt_lacks_is_dropped(capfd):
    compiled = compile_model(hs71())
    request = LocalRequest(compiled.start, hints={"from_a_later_ipopt": 1, "max_iter": 1})
    assert Ipopt().solve(compiled.problem, request).iterations == 1
    assert Ipopt({"max_iter": 2}).solve(compiled.problem, request).iterations == 2
    assert capfd.readouterr() == ("", "")
