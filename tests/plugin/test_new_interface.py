"""What Pyomo's generic tests, which `.ci/new_interface_tests.py` runs, do not cover."""

import io
import logging
import pickle
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pytest import approx

from pyomo_cc._plugin.registration import HAS_NEW_INTERFACE
from tests.helpers.dropin import (
    HS71_DUALS,
    HS71_LOWER,
    HS71_X,
    PLAIN,
    POUNCE,
    hs71,
    needs_pounce,
    parabola,
    posix_only,
    solver,
    state,
    values,
)
from tests.helpers.scripts import run_script

if not HAS_NEW_INTERFACE:
    pytest.skip("this Pyomo is too old", allow_module_level=True)

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.contrib.solver.solvers.ipopt import Ipopt

LENIENT = {"raise_exception_on_nonoptimal_result": False}
senses = pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])


def new(**keywords):
    return SolverFactory("cc_ipopt", **keywords)


def ending(results):
    return results.termination_condition.name, results.solution_status.name


def with_factors(model, *factors):
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update(factors)
    return model


def assert_is_hs71s_answer(model, sense=1):
    assert values(model) == approx(HS71_X, abs=1e-5)
    duals = [model.dual[model.product], model.dual[model.sphere]]
    assert duals == approx([sense * each for each in HS71_DUALS], abs=1e-5)
    assert model.ipopt_zL_out[model.x[0]] == approx(sense * HS71_LOWER, abs=1e-5)


@senses
@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("local", ["cyipopt", "filter_ir"])
def test_the_answer_is_in_the_models_units(sense, scaled, local):
    if local == "filter_ir":
        pytest.importorskip("piqp")
    m, opt = hs71(sense), new(solver_options={"cc_local_solver": local})
    if scaled:
        with_factors(m, (m.x, 30), (m.x[0], 0.02), (m.product, -5), (m.cost, 7))
    results = opt.solve(m)
    assert_is_hs71s_answer(m, int(sense))
    assert results.incumbent_objective == approx(int(sense) * 17.0140173, abs=1e-5)
    costs = results.solution_loader.get_reduced_costs([m.x[0], m.x[1]])
    assert list(costs.values()) == approx([int(sense) * HS71_LOWER, 0], abs=1e-5)
    assert results.extra_info.iteration_count == opt.report.launches[0].iterations


def test_scale_model_solves_what_ipopt_alone_takes_for_solved():
    def solved(scale_model):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(initialize=2e-6)
        m.c = pyo.Constraint(expr=m.x**2 == 9e-12)
        with_factors(m, (m.x, 1e6), (m.c, 1e12))
        new().solve(m, solver_options=PLAIN, writer_config={"scale_model": scale_model})
        return m.x.value * 1e6

    assert (solved(True), solved(False)) == approx((3, 2))


def test_a_negative_factor_reverses_the_objective_and_0_is_refused():
    m = parabola(bounds=(0, 3), initialize=1)
    new().solve(with_factors(m, (m.cost, -2)))
    assert m.x.value == approx(0, abs=1e-6)
    m.scaling_factor[m.x] = 0
    with pytest.raises(ValueError, match=r"scaling_factor.*'x'"):
        new().solve(m)


def test_a_scaled_model_takes_a_warm_start():
    m = hs71()
    cold = new().solve(with_factors(m, (m.x, 4), (m.sphere, 0.01), (m.cost, 8)))
    for side in "LU":
        m.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
        m.component(f"ipopt_z{side}_in").update(m.component(f"ipopt_z{side}_out"))
    near = dict.fromkeys(["mu_init", "warm_start_bound_push", "warm_start_mult_bound_push"], 1e-9)
    warm = new().solve(m, solver_options={"warm_start_init_point": "yes", **near})
    assert warm.extra_info.iteration_count <= 2 < cold.extra_info.iteration_count


def contradiction():
    m = parabola(initialize=1)
    m.c = pyo.Constraint(expr=m.x**2 <= -1)
    return m


def test_infeasibility_is_proven_only_with_a_proof():
    assert ending(new().solve(contradiction(), **LENIENT)) == ("provenInfeasible", "infeasible")
    unloaded = new().solve(contradiction(), load_solutions=False, **LENIENT)
    assert ending(unloaded) == ("provenInfeasible", "infeasible")
    assert list(unloaded.solution_loader.get_vars().values()) == approx([0], abs=1e-2)
    local = new().solve(stuck(), solver_options=PLAIN, **LENIENT)
    assert ending(local) == ("locallyInfeasible", "infeasible")
    assert local.incumbent_objective is None


def test_a_failure_raises_and_leaves_the_model_alone():
    model, opt = contradiction(), new()
    before = state(model)
    with pytest.raises(NoOptimalSolutionError, match="contradict"):
        opt.solve(model)
    assert state(model) == before and opt.report.proof


def test_models_that_never_reach_ipopt():
    crossed, empty, violated = parabola(bounds=(1, 0)), parabola(), contradiction()
    empty.c = pyo.Constraint(expr=empty.x <= 1 - 1e-9)
    empty.x.fix(1), violated.x.fix(1)
    proven = "provenInfeasible"
    for model, termination in ((crossed, proven), (empty, "emptyModel"), (violated, proven)):
        for opt in new(), Ipopt():  # which needs no executable for these
            if model is not crossed or opt.name == "cc_ipopt":
                results = opt.solve(model, load_solutions=False, **LENIENT)
                assert ending(results) == (termination, "noSolution")
        with pytest.raises(NoSolutionError, match="Var"):
            new().solve(model, **LENIENT)


@pytest.mark.parametrize(
    ("keywords", "termination"),
    [({"time_limit": 0}, "maxTimeLimit"), ({"solver_options": {"max_iter": 1}}, "iterationLimit")],
)
def test_limits_last_for_one_call(keywords, termination):
    opt = new()
    assert ending(opt.solve(hs71(), **keywords, **LENIENT)) == (termination, "unknown")
    assert ending(opt.solve(hs71())) == ("convergenceCriteriaSatisfied", "optimal")


def test_tee_takes_streams_and_loggers(caplog, capfd):
    stream = io.StringIO()
    with caplog.at_level(logging.INFO, "mine"):
        results = new().solve(hs71(), tee=[stream, logging.getLogger("mine")])
    assert stream.getvalue() == results.solver_log
    assert "EXIT: Optimal" in results.solver_log and "EXIT: Optimal" in caplog.text
    assert capfd.readouterr() == ("", "")


def test_options_that_are_objects_and_pickling():
    with ThreadPoolExecutor(1) as pool:
        options = {"cc_executor": pool, "cc_multistart": "plain", "cc_max_launches": 3}
        assert new(solver_options=options).solve(hs71()).incumbent_objective < 17.02
    opt = new(solver_options={"max_iter": 50})
    opt.solve(hs71())
    copy = pickle.loads(pickle.dumps(opt))
    assert copy.report is None and copy.config.solver_options["max_iter"] == 50


@pytest.mark.parametrize("make", [new, lambda: pyo.SolverFactory("cc_ipopt_v2")])
def test_a_fresh_solver_pickles_and_has_an_executable(make):
    opt = pickle.loads(pickle.dumps(make()))
    assert Path(opt.config.executable.path()).samefile(sys.executable)
    opt.config.executable = opt.config.executable.path()
    opt.solve(model := hs71())
    assert_is_hs71s_answer(model)


@pytest.mark.parametrize(
    ("options", "iterations"),
    [({}, 3), ({"max_iter": 2}, 3), ({"max_iter": 2, "nlp_scaling_min_value": 1e-8}, 2)],
)
def test_an_option_that_pyomo_writes_to_a_file_shuts_out_ipopt_opt(
    tmp_path, monkeypatch, options, iterations
):
    monkeypatch.chdir(tmp_path)
    Path("ipopt.opt").write_text("max_iter 3")
    for opt in [new(), Ipopt()] if shutil.which("ipopt") else [new()]:
        results = opt.solve(hs71(), solver_options=options, **LENIENT)
        assert results.extra_info.iteration_count == iterations


def test_the_time_limit_replaces_max_cpu_time_and_threads_are_remarked_on(caplog):
    new().solve(hs71(), time_limit=600, solver_options={"max_cpu_time": 1e-9}, threads=4)
    assert "threads=4" in caplog.text


def stuck():
    m = parabola(initialize=2)  # feasible below -2, but Ipopt stops at 1
    m.c = pyo.Constraint(expr=m.x**3 - 3 * m.x + 3 <= 0)
    return m


@pytest.mark.parametrize("build", [hs71, lambda: hs71(pyo.maximize), stuck])
@pytest.mark.parametrize("tags", ["no", "yes"])
def test_extra_info_is_what_pyomo_reads_from_the_log(build, tags):
    results = new().solve(build(), solver_options={**PLAIN, "print_info_string": tags}, **LENIENT)
    expected, extra = Ipopt()._parse_ipopt_output(results.solver_log), results.extra_info.value()
    assert extra["iteration_count"] == expected.pop("iters")
    seconds = expected.pop("cpu_seconds")
    assert seconds and {name: results.timing_info[name] for name in seconds} == seconds
    assert {name: extra[name] for name in expected} == expected
    others = {"base_file_name", "command_line", "iteration_count", "return_code", "solver_message"}
    assert extra.keys() == {*expected, *others} and len(extra) == 13


def test_extra_info_after_retries_is_of_the_answer_and_without_a_log_has_its_keys():
    m, opt = stuck(), new()
    extra = opt.solve(m, solver_options={"cc_variant": "none"}).extra_info
    assert len(opt.report.launches) > 1
    assert extra.incumbent_objective == approx(pyo.value(m.cost))
    assert extra.iteration_log[-1]["iter"] == opt.report.optima[0].iterations
    assert extra.constraint_violation < 1e-6
    silent = opt.solve(hs71(), solver_options={"print_level": 0})
    assert set(silent.extra_info) == set(extra) and silent.timing_info["IPOPT"] > 0


def test_misplaced_options_and_missing_programs():
    with pytest.raises(ValueError, match="solver_options"):
        new().solve(hs71(), options={"tol": 1e-6})
    assert not new(executable="no_such_ipopt").available()
    with pytest.raises(ApplicationError, match="no_such_ipopt"):
        new(executable="no_such_ipopt").solve(hs71())


def test_the_classic_wrapper():
    model, opt = hs71(), pyo.SolverFactory("cc_ipopt_v2", options={"OF_mu_init": 0.01})
    pyo.assert_optimal_termination(opt.solve(model, writer_config={"linear_presolve": True}))
    assert_is_hs71s_answer(model)
    assert opt.solve(contradiction()).solver.termination_condition == "infeasible"


@senses
@pytest.mark.parametrize("make", [new, lambda: pyo.SolverFactory("cc_ipopt_v2")])
def test_as_the_local_solver(make, sense):
    model, inner = hs71(sense), make()
    before = inner.config.value()
    solver().solve(model, options={"cc_local_solver": inner, "tol": 1e-9}, timelimit=100)
    assert_is_hs71s_answer(model, int(sense))
    assert inner.report.solved and inner.config.value() == before
    results = solver().solve(contradiction(), options={"cc_local_solver": inner})
    assert results.solver.termination_condition == "infeasible"


def test_a_local_solver_that_is_not_ours():
    pytest.importorskip("highspy")
    m = parabola(bounds=(3, 5))
    m.cost.set_value(2 * m.x)
    results = new().solve(m, solver_options={"cc_local_solver": SolverFactory("highs")})
    assert (m.x.value, results.solution_loader.get_reduced_costs()[m.x]) == (3, 2)


@needs_pounce
@posix_only
def test_an_executable(tmp_path):
    program = tmp_path / "ipopt"  # Pyomo's interface takes only a program that says it is Ipopt
    program.write_text(
        f'#!/bin/sh\n[ "$1" = --version ] && echo "Ipopt 3.14.1 (x)" || exec "{POUNCE}" "$@"\n'
    )
    program.chmod(0o755)
    m, opt = hs71(), new(executable=str(program))
    results = opt.solve(with_factors(m, (m.x, 4), (m.sphere, 0.1)), time_limit=100)
    assert_is_hs71s_answer(m)
    assert opt.version() == (3, 14, 1) and results.extra_info.solver_message.startswith("POUNCE")


def test_imported_after_pyomos_switch_of_factories():
    script = """
import pyomo.environ as pyo, pyomo.future
pyomo.future.solver_factory(3)
import pyomo_cc
from tests.helpers.dropin import parabola
pyomo_cc.replace_ipopt()
for version in 3, 1:
    pyomo.future.solver_factory(version)
    for name in "cc_ipopt", "ipopt":
        print(type(pyo.SolverFactory(name).solve(parabola())).__name__)
"""
    assert run_script(script).split() == ["Results"] * 2 + ["SolverResults"] * 2


@pytest.mark.parametrize("name", ["cc_ipopt", "cc_ipopt_v2", None])
def test_a_callback_is_the_users_own_object_and_its_stop_is_a_limit(name):
    def solve(model, callback):
        options = {"cc_callback": callback}
        if name is None:
            return ending(new(solver_options=options).solve(model, **LENIENT))[0]
        return pyo.SolverFactory(name).solve(model, options=options).solver.termination_condition

    class Watcher(list):
        def __call__(self, row):
            self.append(row)
            return row.iter < 3

    def fail(row):
        raise ValueError("mine")

    model, watcher = hs71(), Watcher()
    before = state(model)
    with pytest.raises(ValueError, match="mine"):
        solve(model, fail)
    assert state(model) == before
    assert solve(model, watcher) == ("maxIterations" if name else "iterationLimit")
    assert [row.iter for row in watcher] == [0, 1, 2, 3]
    assert values(model) != [1, 5, 5, 1]
