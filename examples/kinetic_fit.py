"""Fit A -> B -> C to three batch experiments through parmest, from constants 100 times off.

Then print the standard errors of the constants.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.parmest.experiment import Experiment
from pyomo.contrib.parmest.parmest import Estimator
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_cc

# The rate constants at 330 K in 1/h, and the activation energies in kJ/mol.
PLANTED = {"k1": 2.0, "k2": 0.5, "e1": 40.0, "e2": 60.0}
START = {"k1": 200.0, "k2": 0.005, "e1": 0.4, "e2": 0.6}
NOISE = 0.002  # the standard deviation of a measurement
TIMES = [0.25 * k for k in range(1, 13)]


def rate_constants(k1, k2, e1, e2, temperature):
    coldness = (1 / temperature - 1 / 330) / 8.314e-3
    return k1 * pyo.exp(-e1 * coldness), k2 * pyo.exp(-e2 * coldness)


class Batch(Experiment):
    def __init__(self, temperature, start=START):
        self.temperature, self.start = temperature, start

    def measured(self, t):
        """A and B, from the exact solution, with errors of measurement."""
        first, second = rate_constants(**PLANTED, temperature=self.temperature)
        a = np.exp(-first * t)
        b = first / (second - first) * (a - np.exp(-second * t))
        return np.random.default_rng([self.temperature, TIMES.index(t)]).normal([a, b], NOISE)

    def get_labeled_model(self):
        m = pyo.ConcreteModel()
        for name, value in self.start.items():
            m.add_component(name, pyo.Var(bounds=(0, None), initialize=value))
            m.component(name).fix()
        m.t = ContinuousSet(initialize=[0, *TIMES])
        m.a, m.b = pyo.Var(m.t), pyo.Var(m.t)
        m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)
        m.a[0].fix(1)
        m.b[0].fix(0)
        first, second = rate_constants(m.k1, m.k2, m.e1, m.e2, self.temperature)
        m.uses_a = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -first * m.a[t])
        m.makes_b = pyo.Constraint(
            m.t, rule=lambda m, t: m.db[t] == first * m.a[t] - second * m.b[t]
        )
        pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=len(TIMES), ncp=4)

        m.experiment_outputs = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        for t in TIMES:
            m.experiment_outputs.update(zip((m.a[t], m.b[t]), self.measured(t), strict=True))
        m.unknown_parameters = pyo.Suffix(direction=pyo.Suffix.LOCAL)
        m.unknown_parameters.update((v, pyo.ComponentUID(v)) for v in map(m.component, PLANTED))
        return m


def estimate(start=START):
    experiments = [Batch(temperature, start) for temperature in (310, 330, 350)]
    estimator = Estimator(experiments, obj_function="SSE")
    with pyomo_cc.replace_ipopt():  # parmest asks for "ipopt" by name
        estimator.theta_est()
    return estimator.ef_instance


if __name__ == "__main__":
    opt = pyo.SolverFactory("cc_ipopt")
    opt.solve(estimate())  # parmest keeps its solver to itself, so solve again for a report
    print(opt.report.covariance())
