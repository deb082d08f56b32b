"""As the inner solver of Pyomo's meta-solvers."""

import logging
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

from tests.helpers.dropin import parabola, solver


def test_multistart():
    model = parabola(initialize=1, bounds=(-2, 2))
    model.cost.set_value((model.x**2 - 1) ** 2 + model.x / 2)
    random.seed(0)
    pyo.SolverFactory("multistart").solve(model, solver="cc_ipopt", iterations=8, strategy="rand")
    assert model.x.value == approx(min(np.roots([4, 0, -4, 0.5])))


@pytest.mark.parametrize("inner", ["cc_ipopt", solver()])
def test_pyros(inner, monkeypatch):
    from pyomo.contrib import pyros

    monkeypatch.setattr(pyros.PyROS, "_log_intro", lambda *_, **__: None)  # which needs git
    model = parabola(0, initialize=5, bounds=(0, 10))
    model.demand = pyo.Param(initialize=4, mutable=True)
    model.c = pyo.Constraint(expr=model.x**2 >= model.demand)
    results = pyo.SolverFactory("pyros").solve(
        model,
        [model.x],
        [],
        [model.demand],
        pyros.BoxSet([(1, 9)]),
        inner,
        inner,
        time_limit=1000,
        progress_logger=logging.getLogger("pyros_test"),
    )
    assert results.pyros_termination_condition == pyros.pyrosTerminationCondition.robust_feasible
    assert model.x.value == approx(3, abs=1e-3)


@pytest.mark.parametrize("algorithm", ["gdpopt.loa", "gdpopt.enumerate"])
def test_gdpopt(algorithm):
    pytest.importorskip("highspy")
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-10, 10)), pyo.Var(bounds=(-10, 10))
    m.cost = pyo.Objective(expr=3 * m.x + 4 * m.y)
    choices = [[(m.x - a) ** 2 + (m.y - b) ** 2 <= 1] for a, b in ((6, 8), (3, 4), (7, 3))]
    choices.append([m.x >= 9, m.y >= 9])  # HiGHS's interface raises if the choices run out
    if algorithm == "gdpopt.enumerate":  # an infeasible choice, and one with too many equations
        choices.append([m.x**2 + m.y**2 <= -1])
        choices.append([m.x**2 + m.y**2 == 1, m.x * m.y == 3, m.x**2 - m.y**2 == 5])
    m.choice = Disjunction(expr=choices)
    pyo.SolverFactory(algorithm).solve(m, nlp_solver="cc_ipopt", mip_solver="appsi_highs")
    assert [m.x.value, m.y.value] == approx([2.4, 3.2], abs=1e-4)
