"""Scalable models of our own, without start values. Each takes its rough number of variables."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo


def collocation(size: int) -> pyo.ConcreteModel:
    """Regular: optimal control of a Van der Pol oscillator by the trapezoidal rule."""
    steps = size // 3
    h = 10 / steps
    m = pyo.ConcreteModel(name="collocation")
    m.t = pyo.RangeSet(0, steps)
    m.x, m.v, m.u = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t, bounds=(-0.75, 1))
    m.x[0].fix(1)
    m.v[0].fix(0)

    def force(k):
        return (1 - m.x[k] ** 2) * m.v[k] - m.x[k] + m.u[k]

    m.move = pyo.Constraint(
        range(steps), rule=lambda m, k: m.x[k + 1] - m.x[k] == h / 2 * (m.v[k] + m.v[k + 1])
    )
    m.push = pyo.Constraint(
        range(steps), rule=lambda m, k: m.v[k + 1] - m.v[k] == h / 2 * (force(k) + force(k + 1))
    )
    m.cost = pyo.Objective(expr=h * sum(m.x[k] ** 2 + m.v[k] ** 2 + m.u[k] ** 2 for k in m.t))
    return m


def network(size: int) -> pyo.ConcreteModel:
    """Irregular: a gas network on a random graph, with a pressure drop along each pipe."""
    nodes, random = size // 3, np.random.default_rng(0)
    ends = [(max(0, k - int(random.geometric(0.05))), k) for k in range(1, nodes)]
    ends += [
        (a, b) for a, b in ((k, k + int(random.geometric(0.1))) for k in range(nodes)) if b < nodes
    ]
    friction, demand = random.uniform(0.5, 2, len(ends)), random.uniform(0, 1, nodes)
    m = pyo.ConcreteModel(name="network")
    m.pressure = pyo.Var(range(nodes), bounds=(20, 70))
    m.flow = pyo.Var(range(len(ends)))
    m.supply = pyo.Var(range(0, nodes, 10), bounds=(0, 20))
    inflows: list[list] = [[m.supply[k]] if k in m.supply else [] for k in range(nodes)]
    for pipe, (a, b) in enumerate(ends):
        inflows[a].append(-m.flow[pipe])
        inflows[b].append(m.flow[pipe])

    @m.Constraint(range(len(ends)))
    def drop(m, pipe):
        (a, b), flow = ends[pipe], m.flow[pipe]
        loss = float(friction[pipe]) * flow * pyo.sqrt(flow**2 + 0.01)
        return m.pressure[a] ** 2 - m.pressure[b] ** 2 == loss

    m.balance = pyo.Constraint(range(nodes), rule=lambda m, k: sum(inflows[k]) == float(demand[k]))
    m.cost = pyo.Objective(
        expr=sum(s**2 for s in m.supply.values()) + sum(pyo.log(p) for p in m.pressure.values())
    )
    return m


def charges(size: int) -> pyo.ConcreteModel:
    """Dense: charges on a sphere. With no start they coincide, and the energy is undefined."""
    count = size // 3
    m = pyo.ConcreteModel(name="charges")
    m.p = pyo.Var(range(count), range(3))
    m.sphere = pyo.Constraint(
        range(count), rule=lambda m, i: sum(m.p[i, d] ** 2 for d in range(3)) == 1
    )
    m.energy = pyo.Objective(
        expr=sum(
            1 / pyo.sqrt(sum((m.p[i, d] - m.p[j, d]) ** 2 for d in range(3)))
            for i in range(count)
            for j in range(i)
        )
    )
    return m


def chain(size: int) -> pyo.ConcreteModel:
    """A hanging chain of rigid links. With no start no link's length has a gradient."""
    links = size // 2
    m = pyo.ConcreteModel(name="chain")
    m.x, m.y = pyo.Var(range(links + 1)), pyo.Var(range(links + 1))
    for end, x in ((0, 0), (links, links / math.sqrt(2))):
        m.x[end].fix(x)
        m.y[end].fix(0)
    m.link = pyo.Constraint(
        range(links),
        rule=lambda m, k: (m.x[k + 1] - m.x[k]) ** 2 + (m.y[k + 1] - m.y[k]) ** 2 == 1,
    )
    m.height = pyo.Objective(expr=sum(m.y.values()))
    return m


BUILT_IN: dict[str, tuple[Callable[[int], pyo.ConcreteModel], int]] = {
    f"{build.__name__}{size}": (build, size)
    for build, sizes in (
        (collocation, (300, 3000)),
        (network, (300, 3000)),
        (charges, (30, 150)),
        (chain, (20, 100)),
    )
    for size in sizes
}
