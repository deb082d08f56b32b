"""The temperature profile that makes the most B in a batch reactor with A -> B -> C."""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_cc  # noqa: F401

m = pyo.ConcreteModel()
m.t = ContinuousSet(bounds=(0, 1))
m.a, m.b = pyo.Var(m.t), pyo.Var(m.t)
m.temperature = pyo.Var(m.t, bounds=(298, 398))
m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)
m.a[0].fix(1)
m.b[0].fix(0)


@m.Expression(m.t)
def first_rate(m, t):
    return 4000 * pyo.exp(-2500 / m.temperature[t]) * m.a[t] ** 2


@m.Constraint(m.t)
def a_balance(m, t):
    return m.da[t] == -m.first_rate[t]


@m.Constraint(m.t)
def b_balance(m, t):
    return m.db[t] == m.first_rate[t] - 6.2e5 * pyo.exp(-5000 / m.temperature[t]) * m.b[t]


m.product = pyo.Objective(expr=m.b[1], sense=pyo.maximize)
pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=30, ncp=3)

pyo.assert_optimal_termination(pyo.SolverFactory("cc_ipopt").solve(m))
print(f"yield of B: {pyo.value(m.product):.3f}")
for t in m.t.get_finite_elements()[5::5]:
    print(f"t = {t:.2f}: {m.temperature[t].value:.0f} K")
