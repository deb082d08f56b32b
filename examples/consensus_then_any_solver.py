"""Give any solver a start: `python consensus_then_any_solver.py [SOLVER]`.

Six discs are packed into the smallest circle. With no start values they all lie at the origin,
where no constraint that keeps two apart has a gradient.
"""

import sys
from itertools import combinations

import pyomo.environ as pyo

import pyomo_cc

model = pyo.ConcreteModel()
model.discs = pyo.RangeSet(6)
model.x, model.y = pyo.Var(model.discs), pyo.Var(model.discs)
model.radius = pyo.Var(bounds=(1, 10))
model.size = pyo.Objective(expr=model.radius)


@model.Constraint(model.discs)
def within(m, i):
    return m.x[i] ** 2 + m.y[i] ** 2 <= (m.radius - 1) ** 2


@model.Constraint(list(combinations(model.discs, 2)))
def apart(m, i, j):
    return (m.x[i] - m.x[j]) ** 2 + (m.y[i] - m.y[j]) ** 2 >= 4


print(pyomo_cc.initialize(model, interior=True))

if len(sys.argv) > 1:
    solver = pyo.SolverFactory(sys.argv[1])  # ipopt, knitro, conopt, ...
else:
    # Plain Ipopt, with consensus and retries off, for those with no solver executable.
    solver = pyo.SolverFactory("cc_ipopt", options={"cc_variant": "none", "cc_retries": 0})
pyo.assert_optimal_termination(solver.solve(model))
print(f"Radius {pyo.value(model.radius):.4f}")
