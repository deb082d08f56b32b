"""Find a model's feasible regions and its local optima, and plot them. Needs matplotlib."""

from math import pi

import pyomo.environ as pyo

import pyomo_cc

# The constraints are Branin1 of Smith, Chinneck and Aitken (2011), which has three regions.
m = pyo.ConcreteModel()
m.x, m.y = pyo.Var(bounds=(-5, 10)), pyo.Var(bounds=(0, 15))
valley = m.y - 5.1 * m.x**2 / (4 * pi**2) + 5 * m.x / pi - 6
m.branin = pyo.Constraint(expr=valley**2 + (10 - 10 / (8 * pi)) * pyo.cos(m.x) + 9 <= 0)
m.line = pyo.Constraint(expr=m.y + (m.x - 12) / 1.2 <= 0)
m.distance = pyo.Objective(expr=(m.x - 8) ** 2 + (m.y - 6) ** 2)

regions = pyomo_cc.find_regions(m)
print(regions)
regions.plot().savefig("regions.png")

opt = pyo.SolverFactory("cc_ipopt")
opt.solve(m, options={"cc_multistart": "cluster"})
for optimum in opt.report.optima:
    optimum.load()
    print(f"local optimum {optimum.objective:.3f} at ({m.x.value:.3f}, {m.y.value:.3f})")
opt.report.load()  # the best one again
