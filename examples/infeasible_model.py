"""Find out why a tank cannot be designed, take the report's advice, and solve."""

import math

import pyomo.environ as pyo

import pyomo_cc

m = pyo.ConcreteModel()
m.needed = pyo.Param(initialize=60, mutable=True)
m.radius = pyo.Var(bounds=(0.5, 10))
m.height = pyo.Var(bounds=(1, 4))
m.wall = pyo.Var(bounds=(0.005, 0.05))

m.volume = pyo.Constraint(expr=math.pi * m.radius**2 * m.height >= m.needed)
m.footprint = pyo.Constraint(expr=math.pi * (m.radius + m.wall) ** 2 <= 12)
m.stress = pyo.Constraint(expr=m.height * m.radius <= 900 * m.wall)
m.stability = pyo.Constraint(expr=m.height <= 6 * m.radius)
m.steel = pyo.Objective(expr=2 * math.pi * m.radius * (m.radius + m.height) * m.wall)

result = pyomo_cc.check_feasibility(m)
print(result, end="\n\n")

m.needed = next(each.value for each in result.suspects if each.components[0] is m.needed)
result = pyomo_cc.check_feasibility(m)
print(result, end="\n\n")

result.load()
pyo.assert_optimal_termination(pyo.SolverFactory("cc_ipopt").solve(m))
print(f"radius {m.radius.value:.3f}, height {m.height.value:.3f}, wall {m.wall.value:.4f}")
