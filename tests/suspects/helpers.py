import pyomo.environ as pyo

import pyomo_cc  # noqa: F401

DEMAND = {"north": 45, "east": 30, "south": 52, "west": 41}


def report_of(m, **options):
    opt = pyo.SolverFactory("cc_ipopt")
    opt.solve(m, load_solutions=False, options=options)
    return opt.report


def first_of(m):
    return report_of(m).suspects[0]


def names(suspects):
    return [each.components[0].name for each in suspects]


def towns(mutable=True, **demand):
    """184 can be delivered, so with the others as they are the north can have 61."""
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(list(DEMAND), initialize=DEMAND | demand, mutable=mutable)
    m.supply = pyo.Param(initialize=184, mutable=True)
    m.ship = pyo.Var(list(DEMAND), bounds=(0, None))
    m.served = pyo.Constraint(list(DEMAND), rule=lambda m, k: m.ship[k] >= m.demand[k])
    m.plant = pyo.Constraint(expr=sum(m.ship.values()) <= m.supply)
    m.cost = pyo.Objective(expr=sum(each**2 for each in m.ship.values()))
    return m


def tanks(count=6):
    """A square model: each tank keeps half of what comes in."""
    m = pyo.ConcreteModel()
    m.feed = pyo.Var(range(count), initialize=1)
    m.level = pyo.Var(range(count), initialize=1)
    for k, each in m.feed.items():
        each.fix(2 + k)

    @m.Constraint(range(count))
    def balance(m, k):
        return 2 * m.level[k] == m.feed[k] + (m.level[k - 1] if k else 0)

    return m
