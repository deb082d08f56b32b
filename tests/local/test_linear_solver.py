"""QDLDL and MUMPS behind Ipopt, against dense linear algebra and against Ipopt's own MUMPS."""

import logging
import signal
import sys
import threading
from contextlib import closing
from importlib.util import find_spec

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import lapack

from benchmarks.models import collocation, network
from pyomo_cc._local import tuned_ipopt
from pyomo_cc._local.dense_ldl import DenseLdl
from pyomo_cc._local.ipopt import Ipopt
from pyomo_cc._local.ipopt_library import refusal
from pyomo_cc._local.kkt_solver import KktSolver
from pyomo_cc._local.ldl import Ldl, Pattern
from pyomo_cc._local.mumps import Mumps
from pyomo_cc._local.protocol import LocalRequest, Outcome
from pyomo_cc._local.tuned_ipopt import TunedIpopt
from pyomo_cc._model.compiler import compile_model

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not find_spec("qdldl"), reason="needs Linux and qdldl"
)


def kkt(seed, curvature=1.0, repeated=False):
    """Of 30 variables and 12 constraints. Its rows are in units that differ by up to 1e6."""
    random = np.random.default_rng(seed)
    hessian, jacobian = (
        random.normal(size=(k, 30)) * (random.random((k, 30)) < 0.1) for k in (30, 12)
    )
    jacobian[range(12), range(12)] = 3.0
    if repeated:
        jacobian[1] = jacobian[0] * 2
    hessian = hessian + hessian.T + 4 * curvature * np.eye(30)
    matrix = np.block([[hessian, jacobian.T], [jacobian, np.zeros((12, 12))]])
    return matrix, 10.0 ** random.uniform(-3, 3, 42)


def triplets(matrix):
    """From both triangles, and with each entry given in two parts."""
    rows, columns = np.nonzero(np.tril(matrix) + np.eye(len(matrix)))
    values = matrix[rows, columns]
    return np.append(rows, columns), np.append(columns, rows), np.append(values / 4, 0.75 * values)


def kkt_solver(matrix, constraints):
    rows, columns, values = triplets(matrix)
    solver = KktSolver(constraints, lambda: Mumps(tuned_ipopt._linked(), {}))
    solver.analyse(len(matrix), *np.array([rows + 1, columns + 1], np.int32))
    return solver, values


@pytest.mark.parametrize("curvature", [1.0, -1.0])
@pytest.mark.parametrize("level", [0, 1])
def test_the_inertia_and_the_solution_are_right(curvature, level):
    by_qdldl = 0
    for seed in range(20):
        matrix, units = kkt(seed, curvature * 1.01)
        solver, values = kkt_solver(units * matrix * units[:, None], 12)
        assert solver.factorise(values, level) == (np.linalg.eigvalsh(matrix) < 0).sum()
        right = units * (matrix @ np.arange(1.0, 43))
        solver.solve(right)
        solver.close()
        assert right * units == pytest.approx(np.arange(1.0, 43), rel=1e-6)
        by_qdldl += solver.by_ldl
    assert by_qdldl == 0 if level else by_qdldl >= 18


def test_a_full_matrix_goes_to_lapack():
    if not hasattr(lapack, "dsytrs"):
        pytest.skip("needs SciPy 1.15")
    half = np.random.default_rng(0).normal(size=(120, 120))
    matrix = half + half.T
    solver, values = kkt_solver(matrix, 0)
    assert solver.factorise(values, 0) == (np.linalg.eigvalsh(matrix) < 0).sum()
    right = matrix @ np.arange(1.0, 121)
    solver.solve(right)
    assert right == pytest.approx(np.arange(1.0, 121))
    assert isinstance(solver.analysis.factors(0), DenseLdl) and not solver.by_mumps


def test_qdldl_never_accepts_dependent_constraints():
    for seed in range(20):
        matrix, units = kkt(seed, repeated=True)
        rows, columns, values = triplets(units * matrix * units[:, None])
        assert Ldl(Pattern(42, rows, columns), 12).factorise(values) is None


def test_the_regularisation_does_not_hide_slight_negative_curvature():
    for least in 1e-5, 1e-7, 1e-9, 1e-11, 1e-13:
        rows, columns, values = triplets(np.array([[1.0, 1.0], [1.0, 1.0 - least]]))
        assert Ldl(Pattern(2, rows, columns), 0).factorise(values) in (1, None)


def test_a_matrix_that_its_zeros_make_singular_needs_no_mumps():
    matrix = np.array([[0, 0, 1.0], [0, 0, 2.0], [1.0, 2.0, 0]])
    solver, values = kkt_solver(matrix, 1)
    assert solver.factorise(values, 0) is None and not solver.by_mumps
    assert solver.factorise(triplets(matrix + np.diag([1.0, 1, 0]))[2], 0) == 1
    assert solver.factorise(values, 0) is None


@pytest.mark.parametrize(("pivot", "level", "negative"), [(1e-8, 3, 1500), (1e-20, 0, None)])
def test_mumps_does_not_delay_pivots_until_its_factors_are_full(pivot, level, negative):
    """1,500 constraints on one variable, each with a small pivot of its own."""
    rest = np.arange(2, 1502, dtype=np.int32)
    rows, columns = np.array([[1, *rest, *rest], [1, *rest, *np.ones(1500)]], np.int32)
    values = np.array([1.0, *[-pivot] * 1500, *[1.0] * 1500])
    options = {"mumps_mem_percent": 100, "mumps_permuting_scaling": 0}
    with closing(Mumps(tuned_ipopt._linked(), options)) as mumps:
        assert mumps.factorise(rows, columns, values, level, is_suspect=True) == negative
        assert mumps._id["infog"][28] < 100_000  # entries in the factors


def launch(model, solver, **request):
    compiled = compile_model(model)
    return solver.solve(compiled.problem, LocalRequest(compiled.start, **request))


def with_a_repeated_equation():
    m = collocation(150)
    m.again = pyo.Constraint(expr=3 * m.push[7].body == 0)
    return m


def infeasible():
    """Ipopt finds that out in its restoration phase."""
    m = collocation(150)
    m.far = pyo.Constraint(expr=m.x[3] ** 2 + m.v[3] ** 2 >= 25)
    return m


def counts(caplog):
    return [record.args for record in caplog.records if "factorisations" in record.msg][-1]


@pytest.mark.parametrize(
    ("build", "options", "needs_mumps"),
    [
        (lambda: collocation(300), {}, False),
        (lambda: network(300), {}, False),
        (lambda: collocation(150), {"mu_strategy": "adaptive"}, False),
        (lambda: collocation(150), {"hessian_approximation": "limited-memory"}, False),
        (with_a_repeated_equation, {}, True),
        (infeasible, {}, False),
    ],
)
def test_a_launch_ends_as_with_ipopts_own_mumps(build, options, needs_mumps, caplog):
    caplog.set_level(logging.DEBUG, "pyomo_cc")
    seen = []
    ours = launch(build(), TunedIpopt(options), abandon=lambda at: seen.append(at.iteration))
    theirs = launch(build(), Ipopt(options))
    assert (ours.outcome, ours.x) == (theirs.outcome, pytest.approx(theirs.x, abs=1e-5))
    assert seen == sorted(seen) and seen[-1] == ours.iterations
    assert counts(caplog)[needs_mumps] > 0


@pytest.mark.parametrize("method", ["factorise", "solve"])
def test_mumps_takes_over_in_the_middle_of_a_launch(method, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "pyomo_cc")
    theirs, calls, sound = launch(collocation(300), TunedIpopt()), [], getattr(Ldl, method)

    def failing(*arguments):
        calls.append(method)
        return sound(*arguments) if len(calls) < 6 else None

    monkeypatch.setattr(Ldl, method, failing)
    ours = launch(collocation(300), TunedIpopt())
    assert (ours.iterations, ours.x) == (theirs.iterations, pytest.approx(theirs.x, abs=1e-8))
    assert min(counts(caplog)) > 3


def first_lines(options, **request):
    log = []
    launch(collocation(150), TunedIpopt(options), log=log.append, **request)
    return "".join(log)[:300]


def test_it_is_on_unless_the_user_has_chosen_or_the_launch_is_plain():
    assert "linear solver QDLDL and MUMPS" in first_lines({})
    assert "linear solver QDLDL and MUMPS" in first_lines({}, hints={"mumps_pivtol": 0.0})
    assert "linear solver MUMPS" in first_lines({}, is_plain=True)
    for choice in {"linear_solver": "mumps"}, {"mumps_pivtol": 0.01}, {"hsllib": "libhsl.so"}:
        assert "linear solver MUMPS" in first_lines(choice)


@pytest.mark.parametrize("fault", ["factorise", "solve"])
def test_ipopt_keeps_its_mumps_if_the_self_test_fails(fault, monkeypatch):
    monkeypatch.setattr(Ldl, fault, lambda *_: 0)
    monkeypatch.setattr(tuned_ipopt, "_tested_name", tuned_ipopt._tested_name.__wrapped__)
    assert "linear solver MUMPS" in first_lines({})


def test_another_thread_cannot_tell_and_can_solve_too():
    before, during = refusal({"linear_solver": "ma27"}), []

    def meanwhile():
        during.append(refusal({"linear_solver": "ma27"}))
        during.append(launch(network(300), TunedIpopt()).outcome)

    def abandon(progress):
        if progress.iteration == 3:
            thread = threading.Thread(target=meanwhile)
            thread.start()
            thread.join()

    ours = launch(collocation(300), TunedIpopt(), abandon=abandon)
    assert during == [before, Outcome.optimal]
    assert np.array_equal(ours.x, launch(collocation(300), TunedIpopt()).x)


@pytest.mark.parametrize("method", ["analyse", "factorise", "solve"])
@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_an_exception_or_a_signal_in_the_linear_solver_comes_out(method, error, monkeypatch, capfd):
    m, opt, sound = collocation(150), pyo.SolverFactory("cc_ipopt"), getattr(KktSolver, method)
    opt.solve(collocation(150))

    def struck(*arguments):
        if error is MemoryError:
            raise error
        signal.raise_signal(signal.SIGINT)
        return sound(*arguments)

    with monkeypatch.context() as patch, pytest.raises(error):
        patch.setattr(KktSolver, method, struck)
        opt.solve(m)
    assert m.u[1].value is None and capfd.readouterr() == ("", "")
    pyo.assert_optimal_termination(opt.solve(m))


def test_iterations_are_quick_only_with_sparse_factors_and_our_solver():
    sparse, filled = collocation(3000), collocation(3000)
    pairs = np.random.default_rng(0).integers(1, 1000, (6000, 2)).tolist()
    filled.cost.expr += sum(filled.x[i] * filled.x[j] for i, j in pairs)
    sparse, filled = (compile_model(each).problem for each in (sparse, filled))
    assert TunedIpopt().iterates_quickly(sparse)
    assert not TunedIpopt().iterates_quickly(filled)
    assert not TunedIpopt({"linear_solver": "mumps"}).iterates_quickly(sparse)


def test_an_analysis_is_used_again_only_where_it_fits():
    solver = TunedIpopt()
    first, kept = launch(collocation(300), solver), solver.last_analysis.kept
    assert np.array_equal(launch(collocation(300), solver).x, first.x)
    assert solver.last_analysis.kept is kept is not None
    assert np.array_equal(launch(network(300), solver).x, launch(network(300), TunedIpopt()).x)
