import pyomo.environ as pyo

from benchmarks.mistakes import apply

from .helpers import first_of, report_of


def trade():
    m, price = pyo.ConcreteModel(), [12, 14, 11, 13]
    m.price = pyo.Param(range(4), initialize=price, mutable=True)
    m.sell, m.buy = pyo.Var(range(4), bounds=(0, 50)), pyo.Var(bounds=(0, None))
    m.stock = pyo.Constraint(expr=sum(m.sell.values()) <= m.buy)
    m.profit = pyo.Objective(expr=pyo.sum_product(m.price, m.sell) - 10 * m.buy, sense=pyo.maximize)
    return m


def test_a_missing_bound_comes_first_and_the_ray_last():
    m = trade()
    m.sell[2].setub(None)
    first, *_, last = report_of(m).suspects
    assert (first.kind, first.components, first.value) == ("upper_bound", (m.sell[2],), 50)
    assert (last.kind, [v.name for v in last.components]) == ("unbounded", ["sell[2]", "buy"])
    apply(first)
    assert report_of(m).solved


def test_a_missing_fix():
    m = trade()
    m.gift = pyo.Var(range(3), initialize=5)
    m.stock.set_value(sum(m.sell.values()) <= m.buy + sum(m.gift.values()))
    m.sell[1].setub(None)
    m.buy.setub(100)
    m.gift[0].fix()
    m.gift[2].fix()
    found = next(each for each in report_of(m).suspects[:2] if each.kind == "unfixed")
    assert (found.components[0], found.value) == (m.gift[1], 5)


def test_a_deactivated_constraint():
    m = trade()
    m.sell.setub(None)
    m.market = pyo.Constraint(range(4), rule=lambda m, k: m.sell[k] <= 40 + k)
    m.market[1].deactivate()
    first = first_of(m)
    assert (first.kind, first.components) == ("deactivated", (m.market[1],))
    assert not m.market[1].active


def test_a_price_with_the_wrong_sign():
    m = pyo.ConcreteModel()
    m.price = pyo.Param(range(4), initialize=[3, -4, 5, 4.5], mutable=True)
    m.x = pyo.Var(range(4), bounds=(0, None))
    m.c = pyo.Constraint(expr=sum(m.x.values()) >= 1)
    m.cost = pyo.Objective(expr=pyo.sum_product(m.price, m.x))
    first = first_of(m)
    assert (first.components[0], first.value) == (m.price[1], 4)


def test_a_declaration_without_its_bound():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5))
    m.c = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.cost = pyo.Objective(expr=sum((1 + k) * m.x[k] for k in m.x))
    first = first_of(m)
    assert (first.kind, first.components) == ("lower_bound", (m.x,))


def test_a_profit_that_is_minimised():
    m = trade()
    m.profit.sense = pyo.minimize
    assert first_of(m).kind == "sense"


def test_an_optimum_that_is_never_reached():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, None), initialize=2)
    m.o = pyo.Objective(expr=1 / m.x)
    first = first_of(m)
    assert (first.kind, first.components) == ("upper_bound", (m.x,))
