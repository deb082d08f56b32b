"""Three mistakes in a water network, each named by the report: in units, a bound and a fix."""

import pyomo.environ as pyo

import pyomo_cc  # noqa: F401

DEMAND = {"north": 45, "east": 30, "south": 52, "west": 41}
opt = pyo.SolverFactory("cc_ipopt")


def network():
    m = pyo.ConcreteModel()
    m.towns = pyo.Set(initialize=list(DEMAND))
    m.demand = pyo.Param(m.towns, initialize=DEMAND, mutable=True)
    m.flow = pyo.Var(m.towns, bounds=(0, 80))
    m.pumped = pyo.Var(bounds=(0, 184))
    m.served = pyo.Constraint(m.towns, rule=lambda m, k: m.flow[k] >= m.demand[k])
    m.main = pyo.Constraint(expr=m.pumped == sum(m.flow.values()))
    m.profit = pyo.Objective(expr=2 * m.pumped - sum(m.flow.values()), sense=pyo.maximize)
    return m


def first_suspect(m):
    opt.solve(m, load_solutions=False)
    print(f"{opt.report.status}: {opt.report.suspects[0].advice}")
    return opt.report.suspects[0]


# Infeasible: one demand is in litres, and the others in cubic metres.
m = network()
m.demand["north"] = 45_000
m.flow.setub(None)
suspect = first_suspect(m)
suspect.components[0].set_value(suspect.value)
pyo.assert_optimal_termination(opt.solve(m))

# Unbounded: with a larger pump, one pipe has no capacity.
m = network()
m.pumped.setub(None)
m.flow["south"].setub(None)
suspect = first_suspect(m)
suspect.components[0].setub(suspect.value)
pyo.assert_optimal_termination(opt.solve(m))

# Singular: a simulation in which one flow was never given. Ipopt calls any answer optimal.
m = network()
m.profit.deactivate()
m.served.deactivate()
for town in ("north", "east", "south"):
    m.flow[town].fix(DEMAND[town])
first_suspect(m).components[0].fix(DEMAND["west"])
opt.solve(m)
print(f"{m.pumped.value:.0f} is pumped, and there are {len(opt.report.suspects)} suspects")
