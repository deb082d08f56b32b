"""What holds of every search, on seeded random models that make it work."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_cc._launch.history import History
from pyomo_cc._local.ipopt import Ipopt
from pyomo_cc._process import clock
from tests.helpers import small

PLAIN = {"cc_variant": "none", "cc_retries": 0, "cc_verify": "no"}
TERMS = (
    lambda a, b: a * b,
    lambda a, b: a**2,
    lambda a, b: pyo.sin(2 * a) * b,
    lambda a, b: pyo.exp(a / 2),
    lambda a, b: a / (1 + b**2),
    lambda a, b: pyo.log(a + 3),
    lambda a, b: abs(a - b),
    lambda a, b: a**3,
)
SEEDS = range(12)


def random_model(seed, constant=0.0):
    """It has a feasible point, mixed units and a poor or missing start."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    n = random.integers(2, 5)
    units = 10.0 ** (random.integers(-5, 4, n) * (seed % 3 == 0))
    m.x = pyo.Var(range(n), bounds=lambda m, k: (-5 * units[k], 5 * units[k]))
    x, point = [m.x[k] / units[k] for k in range(n)], random.uniform(-2, 2, n).tolist()

    def function():
        terms = [
            (random.normal(), random.integers(len(TERMS)), *random.permutation(n)[:2])
            for _ in "abc"
        ]
        return lambda v: sum(weight * TERMS[k](v[i], v[j]) for weight, k, i, j in terms)

    m.c = pyo.ConstraintList()
    for k in range(random.integers(1, n + 1)):
        g, factor = function(), 10.0 ** (-6 * (seed % 4 == 0))
        gap = factor * (g(x) - pyo.value(g(point)))
        m.c.add(gap == 0 if k % 2 == 0 else gap <= 0)
    m.o = pyo.Objective(expr=function()(x) + constant)
    for k in range(n if seed % 5 else 0):
        m.x[k].value = random.uniform(-5, 5) * units[k]
    return m


def attempt(m, **options):
    return small.attempt(m, **{"cc_retries": 6, "max_iter": 100} | options)


def story(report):
    return [(k.start, k.status, k.iterations, list(k.point.values())) for k in report.launches]


@pytest.fixture(scope="module")
def reports():
    found = [attempt(random_model(seed))[1] for seed in SEEDS]
    assert sum(len(each.launches) > 1 for each in found) >= len(SEEDS) // 3
    return found


def test_the_answer_is_never_worse_than_a_launchs_assessed_end(monkeypatch):
    ends, launch, compared = [], History.launch, 0
    monkeypatch.setattr(History, "launch", lambda *given: ends.append(launch(*given)) or ends[-1])
    for seed in SEEDS:
        ends.clear()
        report = attempt(random_model(seed))[1]
        for end in (each.end for each in ends if each.converged and each.end.is_feasible):
            compared += 1
            assert report.objective <= end.objective + 2 * end.bought + 1e-5 * end.scale, seed
    assert compared > len(SEEDS)


def test_a_constant_in_the_objective_changes_no_launch(reports):
    for seed, report in zip(SEEDS, reports, strict=True):
        shifted = attempt(random_model(seed, constant := 10.0 ** (seed % 12)))[1]
        assert story(shifted) == story(report)
        assert shifted.objective == pytest.approx(report.objective + constant, rel=1e-14)


def test_a_time_limit_that_is_not_reached_changes_no_launch(reports, monkeypatch):
    """The clock moves half way to the limit at each launch."""
    now, launch = [0.0], History.launch

    def slow(*given):
        now[0] += (1e9 - now[0]) / 2
        return launch(*given)

    monkeypatch.setattr(clock.time, "time", lambda: now[0])
    monkeypatch.setattr(History, "launch", slow)
    for seed, report in zip(SEEDS, reports, strict=True):
        now[0] = 0.0
        assert story(attempt(random_model(seed), max_wall_time=1e9)[1]) == story(report)


def test_what_ipopt_solves_is_solved(reports):
    plain = [attempt(random_model(seed), **PLAIN)[1].solved for seed in SEEDS]
    assert all(ours.solved for ours, its in zip(reports, plain, strict=True) if its)
    assert sum(each.solved for each in reports) > sum(plain)


def test_a_model_with_a_feasible_point_is_never_proven_infeasible_or_unbounded(reports):
    assert not [each for each in reports if each.proof or each.status == "diverging"]


# Every option that the search itself may set, and some that it must only pass on.
OPTIONS = {
    "mu_strategy": "monotone",
    "mu_init": 0.05,
    "bound_push": 0.02,
    "bound_frac": 0.02,
    "bound_relax_factor": 2e-9,
    "honor_original_bounds": "no",
    "theta_max_fact": 1e3,
    "watchdog_shortened_iter_trigger": 7,
    "min_refinement_steps": 2,
    "warm_start_bound_push": 0.002,
    "warm_start_bound_frac": 0.002,
    "warm_start_slack_bound_push": 0.002,
    "warm_start_slack_bound_frac": 0.002,
    "warm_start_mult_bound_push": 0.002,
    "mumps_mem_percent": 300,
    "mumps_pivtol": 1e-3,
    "nlp_scaling_method": "none",
    "tol": 1e-9,
    "max_iter": 110,
}
TOLERANCES = {"constr_viol_tol": 1e-7, "dual_inf_tol": 1e-6, "compl_inf_tol": 1e-7}


def test_every_option_of_the_user_reaches_every_launch(monkeypatch):
    real, seen, hinted = Ipopt._options, [], set()

    def recorded(self, request):
        hinted.update(request.hints)
        seen.append((real(self, request), request.rescaling))
        return dict(seen[-1][0])

    monkeypatch.setattr(Ipopt, "_options", recorded)
    for seed in SEEDS:
        report = attempt(random_model(seed), **OPTIONS, **TOLERANCES)[1]
        assert report.doubts or not report.solved or report.violation <= 1e-7
    assert hinted - {"warm_start_init_point"} <= set(OPTIONS)
    assert any(rescaling for _, rescaling in seen)
    for options, rescaling in seen:
        assert options | OPTIONS == options
        assert rescaling or options | TOLERANCES == options
        assert set(TOLERANCES) <= set(options)
