"""Steam reforming of methane at equilibrium, by minimising Gibbs energy, with no start values."""

import pyomo.environ as pyo

import pyomo_cc  # noqa: F401

RT = 8.314e-3 * 1000  # kJ/mol at 1000 K; the pressure is 1 bar
FORMATION = {"CH4": 19.72, "H2O": -192.42, "CO": -200.24, "CO2": -395.79, "H2": 0.0}  # kJ/mol
ATOMS = {
    "C": {"CH4": 1, "CO": 1, "CO2": 1},
    "H": {"CH4": 4, "H2O": 2, "H2": 2},
    "O": {"H2O": 1, "CO": 1, "CO2": 2},
}
FEED = {"CH4": 2, "H2O": 3}  # mol

m = pyo.ConcreteModel()
m.moles = pyo.Var(list(FORMATION))
m.total = pyo.Expression(expr=sum(m.moles.values()))


@m.Constraint(list(ATOMS))
def atom_balance(m, element):
    return sum(k * (m.moles[s] - FEED.get(s, 0)) for s, k in ATOMS[element].items()) == 0


m.gibbs = pyo.Objective(
    expr=sum(n * (FORMATION[s] / RT + pyo.log(n / m.total)) for s, n in m.moles.items())
)

pyo.assert_optimal_termination(pyo.SolverFactory("cc_ipopt").solve(m))
for species, moles in m.moles.items():
    print(f"{species:>3} {pyo.value(moles / m.total):.3f}")
