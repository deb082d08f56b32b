"""One line makes `ipopt` and `ipopt_v2` mean us."""

import sys
from functools import cache
from importlib.util import find_spec
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.contrib import appsi
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT
from pytest import approx

from pyomo_cc import replace_ipopt
from pyomo_cc._plugin.registration import HAS_NEW_INTERFACE, new_factory
from tests.helpers.dropin import (
    HS71_DUALS,
    HS71_LOWER,
    HS71_X,
    POUNCE,
    ending,
    hs71,
    needs_pounce,
    parabola,
    solver,
    values,
)
from tests.helpers.scripts import run_script

NAMES = [(pyo.SolverFactory, "ipopt")]
if HAS_NEW_INTERFACE:
    NAMES += [(pyo.SolverFactory, "ipopt_v2"), (new_factory(), "ipopt")]


def meanings():
    of_appsi = (pyo.SolverFactory, "appsi_ipopt"), (appsi.base.SolverFactory, "ipopt")
    return [factory.get_class(name) for factory, name in (*NAMES, *of_appsi)]


@pytest.fixture
def replaced():
    with replace_ipopt():
        yield


def test_the_names_come_back_after_nesting_and_errors():
    before = meanings()
    assert before[0] is IPOPT
    with pytest.raises(KeyError), replace_ipopt():
        with replace_ipopt():
            ours = meanings()
        assert meanings() == ours and not set(ours) & set(before)
        raise KeyError
    assert meanings() == before


@pytest.mark.parametrize(("factory", "name"), NAMES)
def test_each_name_solves_and_keeps_its_name(factory, name, replaced):
    model, opt = parabola(), factory(name)
    opt.solve(model)
    assert model.x.value == approx(2) and opt.report.solved and opt.name == "ipopt"


def test_pyomo_imported_later():
    script = """
import pyomo_cc
pyomo_cc.replace_ipopt()
from tests.helpers.dropin import parabola, pyo
print(pyo.SolverFactory("ipopt").solve(parabola()).solver.termination_condition)
"""
    assert run_script(script) == "optimal"


def test_mumps_stands_in_for_hsl_only_under_the_replaced_names(replaced, caplog):
    if solver().has_linear_solver("ma57"):
        pytest.skip("this Ipopt has HSL")
    hsl = {
        "linear_solver": "MA57",
        "ma57_automatic_scaling": "yes",
        "linear_system_scaling": "mc19",
    }
    caplog.clear()
    for factory, name in NAMES:
        opt = factory(
            name, **{"options" if factory is pyo.SolverFactory else "solver_options": hsl}
        )
        opt.solve(hs71())
        assert opt.report.solved and not opt.has_linear_solver("ma57")
    assert len(caplog.messages) == 1 and "MUMPS" in caplog.text
    for name, options in (("cc_ipopt", hsl), ("ipopt", {**hsl, "hsllib": "absent.so"})):
        with pytest.raises(ApplicationError, match="cannot load"):
            pyo.SolverFactory(name).solve(hs71(), options=options)


def test_a_tool_that_probes_for_hsl_by_a_solve_hears_the_truth(monkeypatch, caplog):
    @cache
    def ipopt_has_linear_solver(name):
        try:
            pyo.SolverFactory("ipopt", options={"linear_solver": name}).solve(parabola())
        except ApplicationError:
            return False
        return True

    features = SimpleNamespace(ipopt_has_linear_solver=ipopt_has_linear_solver)
    monkeypatch.setitem(sys.modules, "idaes.core.solvers.features", features)
    ipopt_has_linear_solver("mumps")  # false, unless there is an executable
    caplog.clear()
    with replace_ipopt():
        for name in "mumps", "ma27", "ma57", "ma97":
            assert ipopt_has_linear_solver(name) == solver().has_linear_solver(name)
    assert "MUMPS" not in caplog.text and not ipopt_has_linear_solver.cache_info().currsize


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_appsi_ipopt(replaced, capsys, sense):
    m, opt, sign = hs71(sense), pyo.SolverFactory("appsi_ipopt"), int(sense)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert opt.available() and opt.version() == solver().version()[:3]
    assert ending(opt.solve(m, options={"max_iter": 1}, load_solutions=False))[1] == "maxIterations"
    with pytest.raises(RuntimeError, match="no solution can be loaded"):
        opt.solve(m, timelimit=0)
    results = opt.solve(m, load_solutions=False)
    assert values(m) == [1, 5, 5, 1] and not capsys.readouterr().out
    m.solutions.load_from(results)
    assert values(m) == approx(HS71_X, abs=1e-5)
    assert ending(opt.solve(m, tee=True)) == ("ok", "optimal")
    assert "EXIT: Optimal" in capsys.readouterr().out
    found = [m.dual[m.product], m.dual[m.sphere], m.rc[m.x[0]]]
    assert found == approx([sign * each for each in (*HS71_DUALS, HS71_LOWER)], abs=1e-5)


def test_appsis_own_factory_follows_changes(replaced):
    m, opt = parabola(), appsi.base.SolverFactory("ipopt")
    opt.set_instance(m)
    assert opt.solve(m).best_feasible_objective == approx(0, abs=1e-9)
    m.c = pyo.Constraint(expr=m.x >= 3)
    opt.add_constraints([m.c])
    assert opt.solve(m).best_feasible_objective == approx(1, abs=1e-6)
    assert (m.x.value, opt.get_duals()[m.c]) == approx((3, 2), abs=1e-6)


@needs_pounce
@pytest.mark.parametrize("options", [{}, {"cc_local_solver": "ipopt"}])
def test_an_executable_is_still_reached(options, replaced):
    opt = pyo.SolverFactory("ipopt", executable=POUNCE, options=options)
    assert opt.solve(parabola()).solver.message.startswith("POUNCE")
    assert "cc_ipopt launch 1" in opt._log and opt._log.count("cc_ipopt launch") == 1


@pytest.mark.parametrize("name", ["ipopt", "appsi_ipopt"])
def test_mindtpy(replaced, name):
    pytest.importorskip("highspy")
    m = parabola(2.4, bounds=(0, 5), initialize=1)
    m.n = pyo.Var(domain=pyo.Integers, bounds=(1, 5), initialize=1)
    m.c = pyo.Constraint(expr=m.x**2 <= m.n)
    m.cost.set_value(m.cost.expr + 0.3 * m.n)
    pyo.SolverFactory("mindtpy").solve(m, strategy="OA", mip_solver="appsi_highs", nlp_solver=name)
    best = min(range(1, 6), key=lambda n: (n**0.5 - 2.4) ** 2 + 0.3 * n)
    assert (m.n.value, m.x.value) == approx((best, best**0.5), abs=1e-5)


def test_watertap_has_our_jacobian_while_pynumero_is_missing(monkeypatch):
    missing = SimpleNamespace(available=lambda: False)
    module = SimpleNamespace(AmplInterface=missing, PyomoNLP=None)
    monkeypatch.setitem(sys.modules, "watertap_solvers._base", module)
    with replace_ipopt():
        pyo.SolverFactory("ipopt")
        model = hs71()
        nlp = module.PyomoNLP(model)
        row = nlp.evaluate_jacobian()[nlp.get_pyomo_constraints().index(model.sphere)]
        assert row.toarray()[0] == approx([2 * x.value for x in nlp.get_pyomo_variables()])
    assert module.AmplInterface is missing and module.PyomoNLP is None


def test_an_older_pyomo_keeps_the_classic_solver():
    script = """
import pyomo.version
pyomo.version.version_info = 6, 9, 5
from tests.helpers.dropin import parabola, pyo, pyomo_cc, pytest
pyomo_cc.replace_ipopt()
pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(parabola()))
with pyo.SolverFactory("cc_ipopt_v2") as new:
    assert not new.available()
print(pytest.raises(Exception, new.solve, parabola()).value)
"""
    assert "cc_ipopt_v2 needs Pyomo 6.10.1" in run_script(script)


@pytest.mark.skipif(not find_spec("watertap_solvers"), reason="needs IDAES and WaterTAP")
def test_idaes_keeps_its_defaults_and_watertap_solves():
    script = """
import idaes.core.solvers as solvers, watertap_solvers
from tests.helpers.dropin import hs71, pyo, pyomo_cc
solvers.use_idaes_solver_configuration_defaults()
with pyomo_cc.replace_ipopt():
    for opt in solvers.get_solver(), pyo.SolverFactory("ipopt"), pyo.SolverFactory("ipopt_v2"):
        opt.solve(hs71())
        assert opt.report.solved and opt.options["max_iter"] == 200
    assert solvers.ipopt_has_linear_solver("ma27") == opt.has_linear_solver("ma27")
    pyo.assert_optimal_termination(watertap_solvers.get_solver().solve(hs71()))
opt = pyo.SolverFactory("ipopt")
print(type(opt).__module__, opt.options["max_iter"])
"""
    assert run_script(script).endswith("pyomo.solvers.plugins.solvers.IPOPT 200")
