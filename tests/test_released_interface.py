"""A program that uses all that the releases 9661b7d and 290003d call public.

It passes on 290003d, and down to the marked line on 9661b7d. So it imports no helper, and is never
to be edited to suit a change.
"""

from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pyomo.version
import pytest
from pytest import approx

import pyomo_cc

OPTIONS = {
    "variant": "L_SUM",
    "constraints": "all",
    "output": "last",
    "alpha": "1e-6",
    "beta": 1e-9,
    "max_iter": 200,
    "patience": 0,
    "time_limit": 600,
    "backtrack": "yes",
    "retries": 2,
    "multistart": "none",
    "samples": 20,
    "max_launches": 6,
    "window": 2,
    "workers": 1,
    "executor": None,
    "seed": 1,
    "local_solver": "cyipopt",
    "feasibility_phase": "no",
}
EDGE = 5**0.5


def islands():
    """Feasible around (-2, 0) and (2, 0), as far out as `EDGE`."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-3, 3), initialize=1), pyo.Var(bounds=(-3, 3), initialize=2)
    m.c = pyo.Constraint(expr=(m.x**2 - 4) ** 2 + m.y**2 <= 1)
    m.cost = pyo.Objective(expr=m.x)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def clash():
    m = islands()
    m.far = pyo.Constraint(expr=m.y**3 >= 64)
    return m


def solve(model, **options):
    opt = pyo.SolverFactory("cc_ipopt")
    results = opt.solve(model, options={f"cc_{name}": each for name, each in options.items()})
    return results, opt.report


def assert_loads(result, m):
    m.x.value = 0
    result.load()
    assert m.x.value == result.point[m.x] != 0 and str(result) and result._repr_html_()


def test_the_names():
    classes = "Feasibility Initialization Launch Region Regions Report Verdict"
    names = [*classes.split(), "check_feasibility", "find_regions", "initialize"]
    assert all(name in pyomo_cc.__all__ and getattr(pyomo_cc, name) for name in names)


def test_a_solve_with_every_option():
    m = islands()
    results, report = solve(m, **OPTIONS)
    pyo.assert_optimal_termination(results)
    assert isinstance(report, pyomo_cc.Report) and (report.solved, report.status) == (
        True,
        "optimal",
    )
    assert report.objective == approx(m.x.value) and m.dual[m.c] < 0
    assert report.violation < 1e-6 and report.time > 0 and (report.worst, report.advice) == ((), "")
    launch = report.launches[0]
    assert isinstance(launch, pyomo_cc.Launch) and launch.start and launch.status == "optimal"
    assert launch.violation_after < launch.violation_before == 12 and launch.violation < 1e-6
    assert launch.evaluations >= launch.iterations > 0 and launch.time > 0
    assert launch.objective == approx(report.objective)
    assert_loads(launch, m)
    assert_loads(report, m)


def test_a_failed_solve():
    m = clash()
    results, report = solve(m)
    assert results.solver.termination_condition == "infeasible"
    assert (report.solved, report.status) == (False, "locally_infeasible") and report.advice
    constraint, violation = report.worst[0]
    assert constraint in (m.c, m.far) and violation == report.worst[0].violation > 1


def test_plain_ipopt_and_the_papers_pipeline_are_one_launch():
    (plain,) = solve(islands(), variant="none", retries=0)[1].launches
    (paper,) = solve(islands(), patience=0, retries=0)[1].launches
    assert plain.violation_after == plain.violation_before > paper.violation_after


@pytest.mark.parametrize("mode", ["plain", "consensus", "cluster"])
def test_multistart(mode):
    with ThreadPoolExecutor(1) as pool:
        report = solve(islands(), multistart=mode, samples=20, max_launches=8, executor=pool)[1]
    assert [each.objective for each in report.optima] == approx([-EDGE, 3**0.5])


def test_filter_ir():
    pytest.importorskip("piqp")
    assert solve(islands(), local_solver="filter_ir")[1].solved


def test_initialize():
    m = islands()
    result = pyomo_cc.initialize(m, interior=True, **OPTIONS)
    assert isinstance(result, pyomo_cc.Initialization) and result.interior and m.c.uslack() > 0
    assert (result.violation_before, result.violation, result.worst) == (12, 0, ())
    assert result.status and len(result.history) == result.iterations + 1
    assert result.history[0].violation == 12 and result.history[1].step > 0
    assert_loads(result, m)


def test_find_regions():
    m = islands()
    regions = pyomo_cc.find_regions(m, tolerance=1e-4)
    assert isinstance(regions, pyomo_cc.Regions) and isinstance(regions[0], pyomo_cc.Region)
    assert {each.point[m.x] > 0 for each in regions if each.feasible} == {False, True}
    first = regions[0]
    assert first.violation <= 1e-4 and first.size > 0 and first.objective == first.point[m.x]
    assert_loads(first, m)


def test_check_feasibility():
    m = islands()
    result = pyomo_cc.check_feasibility(m, weighting="w1", tolerance=1e-8, interior=True, **OPTIONS)
    assert isinstance(result, pyomo_cc.Feasibility) and result.verdict is pyomo_cc.Verdict.feasible
    assert result.margin > 0 and result.violation == 0 and result.proof is None
    assert_loads(result, m)
    m = clash()
    m.c.deactivate()
    result = pyomo_cc.check_feasibility(m)
    assert (result.verdict, result.proof) == ("infeasible", "propagation")
    assert result.conflict == (m.far,) and result.minimal
    (bound,) = result.bounds
    assert bound.variable is m.y and (bound.side, bound.value) == ("upper", 3)


def test_the_verdicts():
    names = "feasible", "infeasible", "locally_infeasible", "undecided"
    assert all(getattr(pyomo_cc.Verdict, name) == name for name in names)


def test_what_pyomos_results_hold():
    m = islands()
    m.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.x.bounds = 2, 3
    results = pyo.SolverFactory("cc_ipopt").solve(m, load_solutions=False, timelimit=600)
    assert (results.solver.status, results.solver.termination_condition) == ("ok", "optimal")
    assert "Optimal Solution Found" in results.solver.message and results.solver.id == 0
    assert (results.problem.number_of_variables, results.problem.number_of_constraints) == (2, 1)
    assert m.x.value == 1
    m.solutions.load_from(results)
    assert (m.x.value, m.ipopt_zL_out[m.x], m.dual[m.c]) == approx((2, 1, 0), abs=1e-6)


def test_the_statuses_of_failures():
    opt, m = pyo.SolverFactory("cc_ipopt"), islands()
    assert opt.solve(m, options={"max_iter": 0}).solver.termination_condition == "maxIterations"
    assert opt.report.status == "iteration_limit"
    m.c.deactivate()
    m.x.bounds = None, None
    assert opt.solve(m).solver.termination_condition == "unbounded"
    assert opt.report.status == "diverging"


def test_the_plots_are_figures():
    figure = pytest.importorskip("matplotlib.figure")
    report = solve(islands(), multistart="cluster", samples=12)[1]
    for result in report, pyomo_cc.find_regions(islands()), pyomo_cc.initialize(islands()):
        assert isinstance(result.plot(), figure.Figure)


# From here on, what 290003d added.


def test_the_later_names():
    assert "replace_ipopt" in pyomo_cc.__all__
    opt = pyo.SolverFactory("cc_ipopt")
    opt.solve(islands(), options={"cc_verify": "no"})
    assert "Optimal Solution Found" in opt._log and opt._rc == 0 and opt._last_solve_time > 0
    assert opt.has_linear_solver("mumps")


def test_replace_ipopt():
    before = type(pyo.SolverFactory("ipopt"))
    with pyomo_cc.replace_ipopt():
        opt = pyo.SolverFactory("ipopt")
    pyo.assert_optimal_termination(opt.solve(islands()))
    assert opt.name == "ipopt" and opt.report.solved
    assert type(pyo.SolverFactory("ipopt")) is before is not type(opt)


def test_a_sound_solve_has_no_doubt_and_no_proof():
    report = solve(islands())[1]
    assert (report.doubts, report.proof, report.conflict) == ((), None, ())
    assert (report.times_reached, report.last_improved) == (None, None)


def test_a_doubt():
    m = islands()
    m.x.domain = pyo.Integers
    results, report = solve(m)
    pyo.assert_optimal_termination(results)
    (doubt,) = report.doubts
    assert doubt.kind == "fractional" and doubt.components[0] is m.x and "x" in doubt.advice


def test_a_proof_and_its_conflict():
    m = clash()
    m.c.deactivate()
    report = solve(m)[1]
    assert (report.status, report.proof) == ("locally_infeasible", "propagation")
    assert report.conflict == (m.far,)


def test_what_a_multistart_holds():
    m = islands()
    report = solve(m, multistart="cluster")[1]
    assert 1 <= report.times_reached <= len(report.launches) - report.last_improved + 1
    assert report.last_improved >= 1 and report.objective == approx(-EDGE)
    report.optima[1].load()
    assert m.x.value == approx(3**0.5)


def new_factory():
    if pyomo.version.version_info < (6, 10, 1):
        pytest.skip("the new interface needs Pyomo 6.10.1")
    return pytest.importorskip("pyomo.contrib.solver.common.factory").SolverFactory


def test_the_new_interface():
    opt, m = new_factory()("cc_ipopt"), islands()
    m.x.bounds = 1, 3
    results = opt.solve(m, time_limit=600, solver_options={"tol": 1e-9, "cc_retries": 2})
    assert results.termination_condition.name == "convergenceCriteriaSatisfied"
    assert results.solution_status.name == "optimal"
    assert results.incumbent_objective == approx(3**0.5) == opt.report.objective
    assert results.solution_loader.get_duals()[m.c] == approx(-1 / (4 * 3**0.5))
    assert results.extra_info.iteration_count == sum(k.iterations for k in opt.report.launches)
    assert "Optimal Solution Found" in results.extra_info.solver_message
    m = clash()
    m.c.deactivate()
    results = opt.solve(m, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition.name == "provenInfeasible"


def test_the_new_interface_under_its_other_names():
    factory = new_factory()
    with pyomo_cc.replace_ipopt():
        solvers = pyo.SolverFactory("cc_ipopt_v2"), pyo.SolverFactory("ipopt_v2"), factory("ipopt")
    for opt in solvers:
        opt.solve(m := islands())
        assert opt.report.solved and opt.report.objective == approx(m.x.value)
