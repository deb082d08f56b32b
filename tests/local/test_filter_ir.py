import logging
import pickle
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError

from pyomo_cc._local.filter_ir.solver import FilterIR
from pyomo_cc._local.protocol import LocalRequest, Outcome
from pyomo_cc._model.compiler import compile_model
from pyomo_cc._process.clock import Deadline
from tests.helpers import small
from tests.helpers.filter_ir_models import (
    ALONE,
    SOLUTIONS,
    build,
    hs037,
    hs071,
    launch,
    point,
    rosenbrock,
)

pytest.importorskip("piqp")


def solve_directly(model, solver=None, **request):
    compiled = compile_model(model)
    return (solver or FilterIR()).solve(compiled.problem, LocalRequest(compiled.start, **request))


@pytest.mark.parametrize("phase", [True, False])
@pytest.mark.parametrize("make", SOLUTIONS)
def test_reaches_the_known_solution(make, phase):
    model = make()
    assert launch(model, cc_feasibility_phase=phase).status == "optimal"
    assert point(model) == pytest.approx(SOLUTIONS[make], abs=1e-5)


@pytest.mark.parametrize("make", [make for make in SOLUTIONS if "biegler" not in make.__name__])
def test_multipliers_match_ipopts(make):
    ours, ipopts = make(), make()
    launch(ours)
    launch(ipopts, cc_local_solver="cyipopt", tol=1e-10)
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        found, expected = (
            {key.name: value for key, value in model.component(name).items()}
            for model in (ours, ipopts)
        )
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_an_optimal_point_satisfies_the_kkt_conditions_by_pyomos_derivatives(seed):
    """Nonconvex problems, with rows of very different scales, that have a feasible point."""
    from pyomo.core.expr import differentiate

    random = np.random.default_rng(seed)
    inside = random.uniform(-1, 1, 5)

    def quadratic(x, matrix):
        terms = (float(matrix[i, j]) * x[i] * x[j] for i in range(5) for j in range(i + 1))
        return sum(terms) + sum(float(matrix[0, j]) * x[j] for j in range(1, 5))

    def constraints(x):
        for below, above in ((0, 0), (0, np.inf), (np.inf, 0.5), (0.3, 0.3)):
            size = 10 ** random.uniform(-2, 3)
            matrix = size * random.normal(size=(5, 5))
            middle = quadratic(inside, matrix)
            yield middle - size * below, quadratic(x, matrix), middle + size * above

    start = (inside + random.normal(0, 0.3, 5)).clip(-2, 2)
    model = build(start, lambda x: quadratic(x, random.normal(size=(5, 5))), constraints, (-2, 2))
    assert launch(model).status == "optimal"
    lagrangian = model.objective.expr - sum(model.dual[c] * c.body for c in model.c.values())
    for x in model.x.values():
        lower, upper = model.ipopt_zL_out[x], model.ipopt_zU_out[x]
        assert differentiate(lagrangian, wrt=x) == pytest.approx(lower + upper, abs=1e-6)
        assert 0 <= lower * (x.value + 2) < 1e-6
        assert 0 <= upper * (x.value - 2) < 1e-6
    for c in model.c.values():
        assert c.slack() > -1e-6
        assert abs(model.dual[c]) * min(1, c.lslack() if model.dual[c] > 0 else c.uslack()) < 1e-6


def test_an_indefinite_hessian_keeps_newtons_rate():
    assert launch(hs037(), tol=1e-10).iterations <= launch(hs037(), tol=1e-4).iterations + 2


def test_a_second_order_correction_overcomes_the_maratos_effect():
    """Powell's example: from any point on the circle, a full step worsens both measures."""
    model = build(
        [np.cos(0.3), np.sin(0.3)],
        lambda x: 2 * (x[0] ** 2 + x[1] ** 2 - 1) - x[0],
        lambda x: [x[0] ** 2 + x[1] ** 2 == 1],
    )
    lines = []
    warm = solve_directly(model).multipliers
    assert warm.constraints == pytest.approx([-1.5])
    result = solve_directly(model, multipliers=warm, log=lines.append)
    assert result.outcome is Outcome.optimal
    assert lines[1].split()[-1] == "1c"
    assert result.iterations <= 3


def test_the_feasibility_phase_can_be_switched_off(monkeypatch):
    from pyomo_cc._local.filter_ir import feasibility

    calls, milp = [], feasibility.milp
    monkeypatch.setattr(feasibility, "milp", lambda *a, **k: calls.append(1) or milp(*a, **k))
    launch(hs071(), cc_feasibility_phase=False)
    assert not calls
    launch(hs071())
    assert calls


def test_escapes_a_start_where_the_violation_has_no_gradient():
    model = build([0], constraints=lambda x: [x[0] ** 2 == 4])
    assert launch(model).status == "optimal"
    assert abs(point(model)) == pytest.approx([2])


def test_redundant_equations_may_outnumber_the_variables():
    model = build(
        [0, 2],
        lambda x: x[0] ** 2,
        lambda x: [x[0] + x[1] == 1, 2 * x[0] + 2 * x[1] == 2, x[0] * x[1] == 0.21],
    )
    assert launch(model).status == "optimal"
    assert point(model) == pytest.approx([0.3, 0.7])


def test_a_variable_with_equal_bounds():
    model = hs071()
    model.x[0].bounds = 1, 1
    assert launch(model).status == "optimal"
    assert point(model) == pytest.approx(SOLUTIONS[hs071], abs=1e-5)


def test_stays_inside_the_domain_of_a_logarithm():
    model = build(
        [0] * 4,
        lambda x: sum(v * pyo.log(v) + 4 * k * v for k, v in enumerate(x)),
        lambda x: [sum(x) == 1],
        bounds=(0, None),
    )
    assert launch(model).status == "optimal"
    weights = np.exp(-4.0 * np.arange(4))
    assert point(model) == pytest.approx(weights / weights.sum(), rel=1e-4)


def test_a_steep_start_does_not_slacken_the_test():
    model = build([40], lambda x: pyo.exp(x[0]) - 2 * x[0])
    assert launch(model).status == "optimal"
    assert point(model) == pytest.approx([np.log(2)], abs=1e-8)


def test_a_gradient_that_rounding_keeps_above_tol_is_only_acceptable():
    model = build([1], lambda x: 1e12 * (x[0] ** 2 - 2) ** 2)
    assert launch(model).status == "acceptable"
    assert point(model) == pytest.approx([2**0.5], rel=1e-14)


def test_a_long_row_and_a_long_chain():
    """Large enough for the sparse factorisation, and nonconvex off the constraints."""
    n = 600
    model = build(
        [0.5] * n,
        lambda x: sum((v - 3) ** 2 for v in x[::2]) - sum(v**2 for v in x[1::2]) / 2,
        lambda x: [*(a == b for a, b in zip(x[::2], x[1::2], strict=True)), sum(x) <= 4 * n],
    )
    record = launch(model)
    assert record.status == "optimal"
    assert record.iterations <= 3
    assert point(model) == pytest.approx([4] * n)


@pytest.mark.parametrize(
    "constraints",
    [
        lambda x: [x[0] ** 2 + x[1] ** 2 <= 1, x[0] + x[1] >= 3],
        lambda x: [x[0] ** 2 + x[1] ** 2 == -1],
        lambda x: [x[0] + x[1] >= 1, x[0] + x[1] <= 0],
    ],
)
def test_infeasible_models(constraints):
    model = build([0, 0], lambda x: x[0] ** 2 + x[1], constraints)
    assert launch(model).status == "locally_infeasible"


def test_only_a_feasible_model_is_called_unbounded():
    assert launch(build([0, 0], lambda x: -x[0], lambda x: [x[1] >= x[0]])).status == "diverging"
    infeasible = build([0], lambda x: x[0], lambda x: [pyo.exp(x[0]) <= -1])
    assert launch(infeasible).status in ("restoration_failed", "locally_infeasible")


def test_a_kink_is_not_called_optimal():
    assert launch(build([0], lambda x: abs(x[0] ** 2 - 2) + x[0] / 10)).status == "tiny_step"


def test_an_undefined_start():
    assert launch(build([-1], lambda x: pyo.log(x[0]))).status == "invalid_number"


def test_refuses_a_model_whose_hessian_is_too_large():
    compiled = compile_model(hs071())
    vars(compiled.problem)["hessian_plan"] = None
    result = FilterIR().solve(compiled.problem, LocalRequest(compiled.start))
    assert result.outcome is Outcome.invalid_problem
    assert "Leave out cc_local_solver" in result.message


def test_tolerances_and_the_iteration_limit_apply():
    limited = launch(rosenbrock(), max_iter=3)
    assert (limited.status, limited.iterations) == ("iteration_limit", 3)
    loose = {"tol": 20, "dual_inf_tol": 1e3, "compl_inf_tol": 1e3}
    assert launch(hs071(), constr_viol_tol=100, **loose).iterations == 0
    model = hs071()
    assert launch(model, constr_viol_tol=1e-9, **loose).status == "optimal"
    assert min(c.slack() for c in model.c.values()) >= -1e-9


@pytest.mark.parametrize(
    ("deadline", "outcome"),
    [(Deadline(wall=0), Outcome.time_limit), (Deadline(cpu=0), Outcome.cpu_time_limit)],
)
def test_time_limits(deadline, outcome):
    assert solve_directly(hs071(), deadline=deadline).outcome is outcome


def test_the_caller_sees_each_iterate_in_the_models_units_and_may_abandon():
    model, seen = build([9, 9], lambda x: 1e6 * x[0] ** 4, lambda x: [x[0] * x[1] ** 3 == 1]), []
    result = solve_directly(model, abandon=lambda now: seen.append(now) or now.iteration == 2)
    assert result.outcome is Outcome.abandoned
    assert [now.iteration for now in seen] == [0, 1, 2]
    for now in seen:
        compile_model(model).load(now.x)
        assert now.objective == pytest.approx(pyo.value(model.objective))
        assert now.violation == pytest.approx(-model.c[1].slack())


def test_a_warm_start_at_the_solution_takes_no_iteration():
    model = hs071()
    launch(model)
    again = launch(model, warm_start_init_point="yes")
    assert (again.status, again.iterations) == ("optimal", 0)


def test_one_warning_names_the_options_that_do_not_apply(caplog):
    with caplog.at_level(logging.WARNING, "pyomo_cc"):
        launch(hs071(), tol=1e-7, max_cpu_time=100, mu_strategy="adaptive", bound_push=0.1)
    assert caplog.messages == ["Filter-IR ignores these Ipopt options: bound_push, mu_strategy."]


def test_a_missing_qp_solver_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "piqp", None)
    with pytest.raises(ApplicationError, match="pip install piqp"):
        launch(hs071())


@pytest.mark.parametrize(("level", "table", "summary"), [(5, 1, 1), (3, 0, 1), (0, 0, 0)])
def test_the_log_follows_print_level(capfd, level, table, summary):
    pyo.SolverFactory("cc_ipopt").solve(hs071(), tee=True, options=ALONE | {"print_level": level})
    text = capfd.readouterr().out
    assert (text.count("KKT error"), text.count("Filter-IR: optimal")) == (table, summary)


def test_is_silent_unless_asked(capfd):
    launch(hs071())
    assert capfd.readouterr() == ("", "")


def test_pickles_with_its_options():
    solver = pickle.loads(pickle.dumps(FilterIR.configured({"max_iter": 1}, False)))
    assert solve_directly(hs071(), solver).outcome is Outcome.iteration_limit


def test_works_behind_consensus_and_multistart():
    """From its own start it would stop at the higher of the two minima."""
    model = build([1], lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 4, lambda x: [x[0] ** 2 >= 0.25])
    model.x[0].bounds = -2, 2
    options = {"cc_local_solver": "filter_ir", "cc_multistart": "consensus", "cc_samples": 6}
    results = pyo.SolverFactory("cc_ipopt").solve(model, options=options)
    assert pyo.check_optimal_termination(results)
    assert results.solver.message.startswith("Filter-IR")
    assert point(model) == pytest.approx([min(np.roots([4, 0, -4, 0.25]))])


@pytest.mark.parametrize("weight", [1e6, 1e9, 1e12])
def test_one_steep_term_does_not_excuse_the_other_variables(weight):
    m = small.model(
        lambda s, x, y: [weight * s + (y - x**2) ** 2 + 0.01 * (1 - x) ** 2],
        s=(0, None),
        x=-1.2,
        y=1,
    )
    _, report = small.attempt(m, cc_local_solver="filter_ir", cc_retries=0, max_iter=100)
    assert report.solved or weight > 1e10  # beyond that, rounding decides whether it gets there
    assert not report.solved or report.point[m.x] == pytest.approx(1, abs=1e-4)
