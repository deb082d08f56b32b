"""Options and keywords, as people type them."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cc._call import call
from pyomo_cc._call.setup import read_setup
from tests.helpers import small
from tests.helpers.dropin import ending, hs71, parabola, solve, solver

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ipopt_options", raising=False)


def iterations(opt=None, **keywords):
    opt = opt or solver()
    opt.solve(hs71(), **keywords)
    return opt.report.launches[0].iterations


@pytest.mark.parametrize("two", [2, "2", " 2 ", 2.0, "2.0", np.int32(2), np.float64(2)])
def test_whole_numbers(two):
    assert iterations(options={"max_iter": two, "cc_max_iter": two}) == 2


@pytest.mark.parametrize(
    "name, given, read",
    [
        *(("tol", one, 1.0) for one in (1, "1", "1e0", "1d0", np.float32(1), np.int64(1))),
        *(("mehrotra_algorithm", yes, "yes") for yes in ("yes", "YES", "True", True, 1, np.True_)),
        ("mu_strategy", "Adaptive", "adaptive"),
        ("resto.tol", "1e-3", 1e-3),
    ],
)
def test_ipopt_gets_its_exact_types(name, given, read):
    value = read_setup({name: given}, {}, None).local[name]
    assert (value, type(value)) == (read, type(read))
    model = parabola(bounds=(0, 5))
    assert ending(solve(model, {name: given})) == ("ok", "optimal")
    assert model.x.value == pytest.approx(2, abs=1e-2)


def test_our_choices_in_any_case():
    given = {"CC_Variant": "l_sum", "cc_constraints": "ALL", "cc_backtrack": "True"}
    ours = read_setup(given, {}, None).ours
    assert (ours.constraints, ours.backtrack) == ("all", True)
    assert ours.variant == read_setup({"cc_variant": "L_SUM"}, {}, None).ours.variant


def test_an_option_set_to_none_is_unset():
    assert ending(solve(hs71(), {"max_iter": None, "max_wall_time": None}))[1] == "optimal"


def test_options_of_a_call_hold_for_that_call_only():
    opt = solver(options={"max_iter": 3})
    assert iterations(opt, options={"max_iter": 2}) == 2
    assert iterations(opt, options={"max_iter": 2}, options_string="max_iter=1 tol=1e-7") == 1
    assert iterations(opt) == 3
    assert dict(opt.options) == {"max_iter": 3}


def test_option_strings():
    opt = solver()
    opt.set_options(r"tol=1e-6 cc_variant=None cc_constraints=all output_file='C:\new dir\a#1'")
    assert dict(opt.options) == {
        "tol": 1e-6,
        "cc_variant": "None",
        "cc_constraints": "all",
        "output_file": r"C:\new dir\a#1",
    }
    assert iterations(options_string="'max_iter=2 tol=1'") <= 2
    with pytest.raises(ValueError, match="option=value"):
        opt.set_options("max_iter 2")


def test_options_that_only_the_executable_knows():
    given = {"maxit": 2, "outlev": 0, "wantsol": 1, "halt_on_ampl_error": "yes"}
    assert iterations(options=given) == 2
    assert iterations(options={"OF_max_iter": 1, "max_iter": 3}) == 1


def test_the_file_beats_explicit_options_which_beat_the_environment(monkeypatch, caplog):
    monkeypatch.setenv("ipopt_options", "max_iter=1 tol 1e-7")
    assert iterations() == 1
    assert iterations(options={"max_iter": 2}) == 2
    Path("ipopt.opt").write_text("# a comment\nmax_iter 3  # the first holds\nmax_iter 5\n")
    assert iterations(options={"max_iter": 2}) == 3
    Path("other.opt").write_text("max_iter 4", encoding="utf-16")
    assert iterations(options={"option_file_name": "other.opt"}) == 4
    assert iterations(options={"OF_max_iter": 2}) == 2
    assert "ipopt.opt, which is ignored" in caplog.text


@pytest.mark.parametrize(
    "text, words",
    [
        ("tol", "Option tol has no value"),
        ("tol\nmax_iter 3", "Option tol has no value"),
        ("tool 1", "Did you mean 'tol'"),
        ("cc_seed 1", "Pass it in options"),
        *((each, "with no '='") for each in ("max_iter = 3", "max_iter=3", "max_iter =3")),
        ("max_iter many", "max_iter cannot be 'many'"),
        ("max_cpu_time -1", "max_cpu_time cannot be"),
    ],
)
def test_a_fault_in_the_option_file_is_given_with_its_line(text, words):
    Path("ipopt.opt").write_text(f"# mine\nmu_init 1\n{text}\n")
    with pytest.raises(ValueError, match=rf"ipopt\.opt, line 3: .*{words}"):
        solve(hs71())


def test_a_fault_in_the_variable_is_blamed_on_it_only_where_it_counts(monkeypatch):
    monkeypatch.setenv("ipopt_options", "tol=small")
    with pytest.raises(ValueError, match=r"^In the ipopt_options variable: Option tol"):
        solve(hs71())
    with pytest.raises(ValueError, match=r"^Option tol cannot be 0"):
        solve(hs71(), {"tol": 0})


def test_an_option_of_a_newer_ipopt_is_refused_as_such_or_works():
    options = {"output_file": "out", "file_append": "yes"}
    if solver().version() < (3, 14, 13):
        with pytest.raises(ValueError, match=r"needs Ipopt 3.14.13 or later, and this is Ipopt 3"):
            solve(hs71(), options)
    else:
        solve(hs71(), options), solve(hs71(), options)
        assert Path("out").read_text().count("EXIT") == 2


def test_an_option_of_a_linear_solver_that_was_not_built_in():
    if solver().has_linear_solver("wsmp"):
        pytest.skip("this Ipopt has WSMP")
    with pytest.raises(ValueError, match="needs an Ipopt that was built with wsmp"):
        solve(hs71(), {"wsmp_pivtol": 0.1})


@pytest.mark.parametrize(
    "options, words",
    [
        ({"max_itre": 3}, "Unknown option 'max_itre'. Did you mean 'max_iter'"),
        ({"cc_varaint": "L_SUM"}, "Did you mean 'cc_variant'"),
        ({"retries": 0}, "Did you mean 'cc_retries'"),
        ({"max_wal_time": 1}, "Did you mean 'max_wall_time'"),
        ({"mu_strategy": "adaptiv"}, "Did you mean 'adaptive'"),
        ({"tol": 0}, "tol cannot be 0. Expected more than 0"),
        ({"tol": "small"}, "Expected a number"),
        ({"max_iter": 2.5}, "Expected a whole number"),
        ({"max_cpu_time": -1}, "max_cpu_time cannot be -1"),
        ({"option_file_name": "a", "OF_tol": 1}, "not both"),
    ],
)
def test_a_bad_option_is_refused_silently_before_any_work(monkeypatch, capfd, options, words):
    monkeypatch.delattr(call, "compile_model")
    with pytest.raises(ValueError, match=words):
        solve(hs71(), options)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "name, value",
    [
        *(("linear_solver", each) for each in ("ma27", "MA57", "ma97")),
        ("linear_system_scaling", "mc19"),
        ("nlp_scaling_method", "equilibration-based"),
    ],
)
def test_hsl_routines_without_hsl(name, value):
    if solver().has_linear_solver("ma27"):
        pytest.skip("this Ipopt has HSL")
    with pytest.raises(ValueError, match=f"{name}={value.lower()}.*Leave.*hsllib.*executable="):
        solve(hs71(), {name: value})


def test_has_linear_solver(capfd):
    opt = solver()
    assert opt.has_linear_solver("mumps")
    assert not opt.has_linear_solver("no_such_solver")
    assert opt.has_linear_solver("ma97") == opt.has_linear_solver("ma86")
    assert capfd.readouterr() == ("", "")


def test_keywords_of_the_file_interface_are_accepted_and_write_nothing(capsys):
    keywords = {"keepfiles": True, "symbolic_solver_labels": True, "file_determinism": 20}
    results = solve(hs71(), export_nonlinear_variables=[], report_timing=True, **keywords)
    assert ending(results) == ("ok", "optimal")
    assert "seconds required for solver" in capsys.readouterr().out
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name, words", [("teee", "Did you mean 'tee'"), ("cc_seed", "options=")])
def test_an_unknown_keyword(name, words):
    with pytest.raises(ValueError, match=words):
        solve(hs71(), **{name: 1})


def test_the_solvers_own_executable_can_be_passed_back():
    assert iterations(solver(executable=solver().executable()), options={"max_iter": 2}) == 2


# `pyomo help --solvers` would also ask the NEOS server, and try every other solver's licence.
COMMAND = """
import sys
from importlib.metadata import entry_points
from unittest.mock import MagicMock
import pyomo.environ, pyomo.neos.kestrel
pyomo.neos.kestrel.kestrelAMPL = MagicMock()
for name in list(pyomo.environ.SolverFactory):
    pyomo.environ.SolverFactory.unregister(name)
if not entry_points(group="pyomo.command", name="pyomo_cc"):  # a clone that is not installed
    sys.path.insert(0, sys.argv[1])
    import pyomo_cc
from pyomo.scripting.pyomo_main import main
main(["solve", "--solver=cc_ipopt", "--solver-options=" + sys.argv[2], "--solver-suffix=dual",
      "--stream-solver", "--summary", "--save-results=results.json", "model.py"])
main(["help", "--solvers"])
"""
MODEL = """
from pyomo.environ import *
model = ConcreteModel()
model.x = Var(initialize=1)
model.cost = Objective(expr=model.x)
model.c = Constraint(expr=model.x**3 >= 27)
"""


def test_the_pyomo_command():
    Path("model.py").write_text(MODEL)
    options = "cc_variant=None cc_constraints=all cc_retries=0 tol=1e-9 print_user_options=yes"
    command = [sys.executable, "-c", COMMAND, str(ROOT), options]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "tol = 1e-09" in output
    assert re.search(r"violation 26 before.* 26 after", output)  # no consensus
    assert "+cc_ipopt" in output
    solution = json.loads(Path("results.json").read_text())["Solution"][1]
    assert solution["Variable"]["x"]["Value"] == pytest.approx(3)
    assert solution["Constraint"]["c"]["Dual"] == pytest.approx(1 / 27)


def test_a_comment_in_the_file_starts_only_between_words():
    Path("run").write_text("mine")
    Path("ipopt.opt").write_text('output_file run#1.log #max_iter 1\n"max_iter" 3')
    assert iterations() == 3
    assert Path("run").read_text() == "mine"
    assert "Number of Iterations" in Path("run#1.log").read_text()


def test_an_absent_option_file_is_only_a_warning(caplog):
    assert ending(solve(hs71(), {"option_file_name": "absent.opt"})) == ("ok", "optimal")
    assert "'absent.opt', which is not a file" in caplog.text


@pytest.mark.parametrize(
    ("rule", "start", "words"),
    [
        (lambda x: [None, pyo.log(x) == 1], -5, "constraint rows[0]: can't evaluate log(-5)."),
        (lambda x: [pyo.sqrt(x) + x], 0, "objective goal: can't evaluate sqrt'(0)."),
        (lambda x: [x + 3 * (x + 1) ** 0.3], -2, "can't evaluate pow(-1,0.3)."),
        (lambda x: [x - pyo.log(x)], 10, "can't evaluate log(-80)."),  # Ipopt's first step
    ],
)
def test_halt_on_ampl_error_names_the_function_and_its_argument(capsys, rule, start, words):
    options = {"halt_on_ampl_error": "yes", "cc_retries": 0}
    solve(small.model(rule, x=start), options, tee=True, load_solutions=False)
    assert words in capsys.readouterr().out
