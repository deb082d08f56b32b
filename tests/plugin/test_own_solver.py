"""`executable=` and `cc_local_solver=`: consensus here, the local solve in another program."""

import os
import pickle
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.common.errors import ApplicationError
from pytest import approx

from pyomo_cc._call import call
from pyomo_cc._call.local_solvers import local_solver
from pyomo_cc._call.setup import read_setup
from pyomo_cc._local.protocol import LocalRequest
from pyomo_cc._model.compiler import compile_model
from pyomo_cc._process.clock import NEVER
from tests.helpers.dropin import (
    HS71_DUALS,
    HS71_LOWER,
    HS71_X,
    PLAIN,
    POUNCE,
    ending,
    hs71,
    needs_pounce,
    parabola,
    posix_only,
    solve,
    solver,
    state,
    values,
    watched,
)


@pytest.fixture(autouse=True)
def leaves_no_files(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield
    assert not list(scratch.iterdir())


def script(body):
    """An `ipopt` that answers `-v`, notes its arguments, runs `body`, and then the real solver."""
    path = Path("ipopt").resolve()
    path.write_text(
        f'#!/bin/sh\n[ "$1" = -v ] && echo Ipopt 3.14.0 && exit\necho "$@" >> calls\n'
        f'{body}\nexec "{POUNCE}" "$@"\n'
    )
    path.chmod(0o755)
    return str(path)


def by_executable():
    return solver(executable=POUNCE)


def by_name():
    pytest.importorskip("pyomo_pounce")
    return solver(options={"cc_local_solver": "POUNCE"})


def by_object():
    return solver(options={"cc_local_solver": pyo.SolverFactory("asl:pounce", executable=POUNCE)})


@needs_pounce
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("make", [by_executable, by_name, by_object])
def test_solution_and_multipliers(make, sense, capfd):
    model, opt, sign = hs71(sense), make(), int(sense)
    results = opt.solve(model)
    assert (ending(results), results.solver.id) == (("ok", "optimal"), 0)
    assert results.solver.message.startswith("POUNCE ")
    assert values(model) == approx(HS71_X, abs=1e-6)
    assert [sign * model.dual[c] for c in (model.product, model.sphere)] == approx(HS71_DUALS)
    assert sign * model.ipopt_zL_out[model.x[0]] == approx(HS71_LOWER)
    assert opt.report.launches[0].iterations > 3
    assert capfd.readouterr() == ("", "")


@needs_pounce
def test_it_starts_from_the_consensus_point_and_the_model_is_put_back():
    model = parabola(initialize=100)
    model.c = pyo.Constraint(expr=model.x**2 == 9)
    before = state(model)
    results = by_executable().solve(model, options={"max_iter": 0}, load_solutions=False)
    assert state(model) == before
    assert ending(results) == ("warning", "maxIterations")
    model.solutions.load_from(results)
    assert model.x.value == approx(3, abs=0.1)


@needs_pounce
def test_a_kernel_model():
    m = pmo.block()
    m.x, m.dual = pmo.variable(value=1), pmo.suffix(direction=pmo.suffix.IMPORT)
    m.cost, m.c = pmo.objective(m.x**2), pmo.constraint(m.x >= 3)
    by_executable().solve(m)
    assert [m.x.value, m.dual[m.c]] == approx([3, 6])


@needs_pounce
def test_tee_and_logfile(capfd):
    by_executable().solve(hs71(), tee=True, logfile="log")
    shown = capfd.readouterr().out
    assert "Number of Iterations" in shown and shown == Path("log").read_text(encoding="utf-8")
    by_executable().solve(hs71(), logfile="log")
    assert "Number of Iterations" in Path("log").read_text(encoding="utf-8")
    assert capfd.readouterr() == ("", "")


@needs_pounce
def test_the_options_of_a_solver_object_hold_and_stay_as_they_were():
    inner = pyo.SolverFactory("ipopt", executable=POUNCE, options={"max_iter": 2})
    opt = solver(options={"cc_local_solver": inner})
    opt.solve(hs71(), options={"tol": 1e-7}, timelimit=1000)
    assert [launch.iterations for launch in opt.report.launches] == [2]
    assert dict(inner.options) == {"max_iter": 2}


@needs_pounce
def test_an_infeasible_model():
    model = parabola(initialize=3)
    model.never = pyo.Constraint(expr=model.x**2 <= -1)
    assert ending(by_executable().solve(model, options=PLAIN)) == ("warning", "infeasible")


@needs_pounce
@posix_only
def test_options_and_the_time_left_are_passed_on_but_not_ours():
    solver(executable=script("")).solve(hs71(), options={"tol": 1e-7, "cc_seed": 1}, timelimit=500)
    passed = dict(word.split("=") for word in Path("calls").read_text().split()[2:])
    assert passed.keys() >= {"tol", "max_cpu_time", "max_wall_time"} and "cc_seed" not in passed
    assert 400 < float(passed["max_wall_time"]) < 500


@needs_pounce
@pytest.mark.parametrize(("seconds", "outcome"), [(30, "optimal"), (60, "cpu_time_limit")])
def test_the_programs_cpu_time_counts_once(monkeypatch, seconds, outcome):
    compiled, used = compile_model(hs71()), os.times()
    adapter = local_solver(compiled, read_setup({}, {}, POUNCE))
    request = LocalRequest(compiled.start, NEVER.within(cpu=50))
    later = os.times_result((*used[:2], used.children_user + seconds, *used[3:]))
    monkeypatch.setattr(os, "times", lambda: later)
    assert adapter.solve(compiled.problem, request).outcome == outcome


@posix_only
def test_a_program_that_overruns_the_limit_is_stopped():
    results = solver(executable=script("exec sleep 600")).solve(hs71(), timelimit=0.3)
    assert (ending(results), results.solver.id) == (("warning", "maxIterations"), 402)


@needs_pounce
@posix_only
@pytest.mark.parametrize(
    "crash", ["kill -KILL $$", "exit 0", 'echo Options > "${1%.nl}.sol"; exit']
)
def test_a_crash_costs_that_launch_only(crash):
    model = hs71()
    opt = solver(executable=script(f"[ -e crashed ] || {{ touch crashed; {crash}; }}"))
    assert ending(opt.solve(model)) == ("ok", "optimal")
    assert opt.report.launches[0].status == "error"
    assert not model.solutions.symbol_map


@posix_only
def test_a_program_that_never_works_is_an_error_with_its_output():
    model = hs71()
    before = state(model)
    with pytest.raises(ApplicationError, match=r"trivial model.*libblas is missing"):
        solver(executable=script("echo libblas is missing; exit 127")).solve(model)
    assert state(model) == before


@needs_pounce
def test_ctrl_c_puts_the_model_back(monkeypatch):
    def interrupted(*arguments, **keywords):
        raise KeyboardInterrupt

    model, opt = hs71(), by_executable()
    before = state(model)
    monkeypatch.setattr(subprocess, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        opt.solve(model)
    assert state(model) == before


@needs_pounce
def test_a_misspelt_option_is_refused_before_any_work(monkeypatch):
    monkeypatch.delattr(call, "compile_model")
    with pytest.raises(ValueError, match=r"Unknown option 'max_itre'. Did you mean 'max_iter'"):
        by_executable().solve(hs71(), options={"max_itre": 3})


@pytest.mark.parametrize("name", ["no_such_solver", "ipopt", "asl:no_such_solver"])
def test_a_missing_solver_is_refused_before_any_work(monkeypatch, name):
    if pyo.SolverFactory("ipopt").available() and name == "ipopt":
        pytest.skip("ipopt is installed")
    monkeypatch.delattr(call, "compile_model")
    with pytest.raises(ApplicationError, match=f"cc_local_solver names '{name}'.*PATH"):
        solve(hs71(), {"cc_local_solver": name})


def test_a_missing_executable():
    opt = solver(executable=os.path.abspath("absent"), validate=False)
    with pytest.raises(ApplicationError, match="absent' is not a program"):
        opt.solve(hs71())


@needs_pounce
def test_a_python_callback_cannot_go_to_a_program():
    with pytest.raises(ValueError, match="'square' is a Python callback"):
        by_executable().solve(watched(print))


@needs_pounce
def test_it_says_why_it_cannot_pickle():
    local = local_solver(compile_model(hs71()), read_setup({}, {}, POUNCE))
    with pytest.raises(ValueError, match=r"cannot go to another process.*cc_workers"):
        pickle.dumps(local)


@needs_pounce
def test_threads():
    opt = by_executable()

    def target(k):
        opt.solve(model := parabola(k))
        return model.x.value

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(target, range(1, 4))) == approx([1, 2, 3])


def test_a_solver_of_pyomos_newer_interfaces():
    pytest.importorskip("highspy")
    model = parabola(bounds=(0, None))
    model.cost.set_value(2 * model.x)
    model.c = pyo.Constraint(expr=model.x >= 3)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(model, {"cc_local_solver": "appsi_highs"}, timelimit=100, logfile="log")
    assert [model.x.value, model.dual[model.c]] == approx([3, 2])
    assert not model.ipopt_zL_out  # it gives none, and none is made up


@posix_only
def test_a_program_that_finds_too_few_degrees_of_freedom_is_asked_once():
    said = "Exception of type: TOO_FEW_DEGREES_OF_FREEDOM in file: Too few degrees of freedom!"
    model = parabola()
    model.twice = pyo.Constraint([1, 2], rule=lambda m, k: m.x**k == k)
    results = solver(executable=script(f'echo "{said}"; exit')).solve(model)
    assert ending(results) == ("warning", "other")
    assert "Too few degrees of freedom" in results.solver.message
    assert len(Path("calls").read_text().splitlines()) == 1


@needs_pounce
def test_multistart():
    model = parabola(initialize=1, bounds=(-2, 2))
    model.cost.set_value((model.x**2 - 1) ** 2 + model.x / 2)
    options = {"cc_multistart": "plain", "cc_samples": 6}
    by_executable().solve(model, options=options)
    assert model.x.value < -1
    with pytest.raises(ValueError, match="cannot go to another process"):
        by_executable().solve(model, options={"cc_workers": 2, **options})
