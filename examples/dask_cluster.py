"""Pack circles in a square, with the multistart launches on a Dask cluster. Needs distributed."""

from itertools import combinations

import pyomo.environ as pyo
from distributed import Client, LocalCluster

import pyomo_cc  # noqa: F401


def packing(count):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(count), bounds=(0, 1)), pyo.Var(range(count), bounds=(0, 1))
    m.gap = pyo.Var(bounds=(0.1, 1))

    @m.Constraint(list(combinations(range(count), 2)))
    def apart(m, i, j):
        return (m.x[i] - m.x[j]) ** 2 + (m.y[i] - m.y[j]) ** 2 >= m.gap**2

    m.widest = pyo.Objective(expr=m.gap, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model, opt = packing(9), pyo.SolverFactory("cc_ipopt")
    with LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None) as cluster:
        client = Client(cluster)  # or the address of your own scheduler
        opt.solve(model, options={"cc_multistart": "cluster", "cc_executor": client.get_executor()})
        client.close()
    print(f"{len(opt.report.optima)} local optima; the widest gap is {model.gap.value:.4f}")
