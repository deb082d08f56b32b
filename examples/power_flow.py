"""AC optimal power flow on a small grid, in rectangular voltages, with prices from the duals."""

import pyomo.environ as pyo

import pyomo_cc  # noqa: F401

# Everything is per unit, on 100 MVA.
LINES = {(1, 2): 0.02 + 0.06j, (1, 3): 0.08 + 0.24j, (2, 3): 0.06 + 0.18j, (2, 4): 0.04 + 0.12j,
         (3, 4): 0.01 + 0.03j}  # fmt: skip
LOADS = {1: 0, 2: 0.2 + 0.1j, 3: 0.45 + 0.15j, 4: 0.8 + 0.2j}
COSTS = {1: (20, 6), 2: (24, 10)}  # linear and quadratic

m = pyo.ConcreteModel()
m.bus = pyo.Set(initialize=list(LOADS))
m.real, m.imaginary = pyo.Var(m.bus), pyo.Var(m.bus)  # at 0, no flow has a gradient
m.p, m.q = pyo.Var(list(COSTS), bounds=(0, 1.2)), pyo.Var(list(COSTS), bounds=(-0.6, 0.6))
m.real[1].setlb(0)
m.imaginary[1].fix(0)
m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)


def outflow(i):
    """The active and reactive power that leaves bus i on its lines."""
    e, f, p, q = m.real, m.imaginary, 0, 0
    for ends, impedance in LINES.items():
        if i in ends:
            j, y = sum(ends) - i, 1 / impedance
            c, s = e[i] * (e[i] - e[j]) + f[i] * (f[i] - f[j]), e[i] * f[j] - f[i] * e[j]
            p, q = p + y.real * c + y.imag * s, q + y.real * s - y.imag * c
    return p, q


@m.Constraint(m.bus)
def real_power(m, i):
    return (m.p[i] if i in COSTS else 0) - outflow(i)[0] == LOADS[i].real


@m.Constraint(m.bus)
def reactive_power(m, i):
    return (m.q[i] if i in COSTS else 0) - outflow(i)[1] == LOADS[i].imag


@m.Constraint(m.bus)
def voltage(m, i):
    return 0.94**2, m.real[i] ** 2 + m.imaginary[i] ** 2, 1.06**2


m.cost = pyo.Objective(expr=sum(a * m.p[i] + b * m.p[i] ** 2 for i, (a, b) in COSTS.items()))

pyo.assert_optimal_termination(pyo.SolverFactory("cc_ipopt").solve(m))
for i in m.bus:
    magnitude = abs(complex(m.real[i].value, m.imaginary[i].value))
    print(f"bus {i}: voltage {magnitude:.3f}, price {m.dual[m.real_power[i]]:.2f}")
