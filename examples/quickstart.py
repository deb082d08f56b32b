"""Size a heat exchanger with no start values: Ipopt alone fails, and cc_ipopt solves it."""

import pyomo.environ as pyo

import pyomo_cc  # noqa: F401  (registers the solver)

m = pyo.ConcreteModel()
m.area = pyo.Var(bounds=(0, None))  # m2
m.water = pyo.Var(bounds=(0, None))  # kg/s of cooling water, which enters at 20 C
m.water_out = pyo.Var()  # C
m.hot_end = pyo.Var()  # temperature differences, K
m.cold_end = pyo.Var()

duty = 2500  # kW, to cool the process stream from 120 C to 45 C
m.balance = pyo.Constraint(expr=duty == 4.18 * m.water * (m.water_out - 20))
m.at_hot_end = pyo.Constraint(expr=m.hot_end == 120 - m.water_out)
m.at_cold_end = pyo.Constraint(expr=m.cold_end == 45 - 20)
mean_difference = (m.hot_end - m.cold_end) / pyo.log(m.hot_end / m.cold_end)
m.transfer = pyo.Constraint(expr=duty == 0.5 * m.area * mean_difference)
m.cost = pyo.Objective(expr=900 * m.area**0.6 + 700 * m.water)

opt = pyo.SolverFactory("cc_ipopt")

# With consensus and retries off, this is plain Ipopt.
alone = opt.solve(m, options={"cc_variant": "none", "cc_retries": 0}, load_solutions=False)
print("Ipopt alone:", alone.solver.termination_condition, f"({opt.report.status})")

results = opt.solve(m)
print("cc_ipopt:   ", results.solver.termination_condition)
print(f"area {m.area.value:.1f} m2, water {m.water.value:.2f} kg/s, cost {pyo.value(m.cost):.0f}\n")
print(opt.report)
