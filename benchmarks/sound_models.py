"""Sound models of several fields, in which `mistakes.py` plants mistakes.

The ranking of suspects was tuned on `TUNING` alone. `controls` lists the Vars that a simulation of
the model fixes.
"""

from __future__ import annotations

from math import pi
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

POSITIVE = {"domain": pyo.NonNegativeReals}


def _params(block: Any, **values: float) -> None:
    for name, value in values.items():
        block.add_component(name, pyo.Param(initialize=value, mutable=True))


def _fixed(block: Any, **values: float) -> None:
    for name, value in values.items():
        block.add_component(name, variable := pyo.Var())
        variable.fix(value)


def _data(index: Any, low: float, high: float, seed: int, mutable: bool = True) -> Any:
    random = np.random.default_rng(seed)
    values = {k: float(f"{random.uniform(low, high):.3g}") for k in index}
    return pyo.Param(list(values), initialize=values, mutable=mutable)


def transport() -> Any:
    m, plants, towns = pyo.ConcreteModel(), range(8), range(25)
    routes = [(i, j) for i in plants for j in towns]
    m.supply, m.demand = _data(plants, 120, 200, 1), _data(towns, 30, 52, 2)
    m.price, m.road = _data(routes, 2, 9, 3), _data(towns, 15, 30, 4, mutable=False)
    m.ship = pyo.Var(routes, bounds=(0, None))
    m.made = pyo.Var(plants, bounds=lambda m, i: (20, m.supply[i]))
    m.leaves = pyo.Constraint(plants, rule=lambda m, i: m.made[i] == sum(m.ship[i, :]))
    m.served = pyo.Constraint(towns, rule=lambda m, j: sum(m.ship[:, j]) >= m.demand[j])
    m.main_road = pyo.Constraint(towns, rule=lambda m, j: sum(m.ship[:, j]) <= 4 * m.road[j])
    m.cost = pyo.Objective(expr=sum(m.price[r] * m.ship[r] for r in routes))
    return m


def vessel() -> Any:
    m = pyo.ConcreteModel()
    _params(m, needed=40, pressure=1.2, strength=140, density=7.85, site=30, corrosion=0.002)
    m.radius, m.length = pyo.Var(bounds=(0.5, 3), initialize=1), pyo.Var(bounds=(2, 12))
    m.wall = pyo.Var(bounds=(0.004, 0.05))
    m.volume, m.area, m.mass, m.stress = (pyo.Var(initialize=10) for _ in range(4))
    m.geometry = pyo.Constraint(expr=m.volume == pi * m.radius**2 * (m.length + 4 / 3 * m.radius))
    m.surface = pyo.Constraint(expr=m.area == 2 * pi * m.radius * (m.length + 2 * m.radius))
    m.steel = pyo.Constraint(expr=m.mass == m.density * m.area * m.wall)
    m.hoop = pyo.Constraint(expr=m.stress == m.pressure * m.radius / (m.wall - m.corrosion))
    m.holds = pyo.Constraint(expr=m.volume >= m.needed)
    m.safe = pyo.Constraint(expr=m.stress <= m.strength)
    m.fits = pyo.Constraint(expr=2 * m.radius * (m.length + 2 * m.radius) <= m.site)
    m.crane = pyo.Constraint(expr=m.mass <= 15)
    m.cost = pyo.Objective(expr=m.mass**0.8 + 0.02 * m.area)
    m.controls = [m.radius, m.length, m.wall]
    return m


def recycle() -> Any:
    m, species = pyo.ConcreteModel(), ["A", "B", "I"]
    streams = ["mixed", "reacted", "vapour", "product", "recycle"]
    m.feed = pyo.Param(species, initialize={"A": 100, "B": 1, "I": 2}, mutable=True)
    m.t_boil = pyo.Param(species, initialize={"A": 310, "B": 400, "I": 150}, mutable=True)
    m.latent = pyo.Param(species, initialize={"A": 3300, "B": 4500, "I": 1200}, mutable=True)
    _params(m, cp=150, heat=2e4, t_feed=300, k0=2e7, activation=4000)
    _fixed(m, t_flash=370, purge=0.05, duty=-1e4, pressure=2.0)
    m.flow = pyo.Var(streams, bounds=(0, None), initialize=50)
    m.x = pyo.Var(streams, species, bounds=(0, 1), initialize=1 / 3)
    m.saturation = pyo.Var(species, bounds=(0, None), initialize=1)
    m.extent, m.t_reactor = pyo.Var(initialize=50), pyo.Var(bounds=(300, 600), initialize=400)
    made = {"A": -1, "B": 1, "I": 0}

    def n(s: str, j: str) -> Any:
        return m.flow[s] * m.x[s, j]

    for name, rule in {
        "mixer": lambda m, j: n("mixed", j) == m.feed[j] + n("recycle", j),
        "reactor": lambda m, j: n("reacted", j) == n("mixed", j) + made[j] * m.extent,
        "flash": lambda m, j: n("reacted", j) == n("vapour", j) + n("product", j),
        "splitter": lambda m, j: n("recycle", j) == (1 - m.purge) * n("vapour", j),
        "boiling": lambda m, j: (
            pyo.log(m.saturation[j]) == m.latent[j] * (1 / m.t_boil[j] - 1 / m.t_flash)
        ),
        "raoult": lambda m, j: m.x["vapour", j] * m.pressure == m.x["product", j] * m.saturation[j],
    }.items():
        m.add_component(name, pyo.Constraint(species, rule=rule))
    m.total = pyo.Constraint(streams, rule=lambda m, s: sum(m.x[s, :]) == 1)
    rate = m.k0 * pyo.exp(-m.activation / m.t_reactor)
    m.kinetics = pyo.Constraint(expr=m.extent == rate * m.x["reacted", "A"])
    warming = sum(m.feed.values()) * (m.t_reactor - m.t_feed)
    warming += m.flow["recycle"] * (m.t_reactor - m.t_flash)
    m.energy = pyo.Constraint(expr=m.cp * warming == m.heat * m.extent + m.duty)
    return m


def batch() -> Any:
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    _params(m, k1=4000, k2=6.2e5, e1=2500, e2=5000, wanted=0.5)
    m.a, m.b = (pyo.Var(m.t, bounds=(0, 1.5), initialize=0.5) for _ in range(2))
    m.temperature = pyo.Var(m.t, bounds=(298, 398), initialize=340)
    m.da, m.db = DerivativeVar(m.a), DerivativeVar(m.b)
    m.a[0].fix(1)
    m.b[0].fix(0.01)

    def first(t: float) -> Any:
        return m.k1 * pyo.exp(-m.e1 / m.temperature[t]) * m.a[t] ** 2

    def second(t: float) -> Any:
        return m.k2 * pyo.exp(-m.e2 / m.temperature[t]) * m.b[t]

    m.a_balance = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == -first(t))
    m.b_balance = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == first(t) - second(t))
    m.enough = pyo.Constraint(expr=m.b[1] >= m.wanted)
    m.left = pyo.Constraint(expr=m.a[1] <= 0.4)
    m.product = pyo.Objective(expr=m.b[1], sense=pyo.maximize)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=12, ncp=3)
    m.controls = [m.temperature]
    return m


def grid() -> Any:
    m, buses, plants = pyo.ConcreteModel(), range(14), [0, 3, 7, 10]
    lines = [(i, (i + 1) % 14) for i in buses] + [(0, 5), (2, 9), (4, 12)]
    m.load_p, m.load_q = _data(buses, 0.1, 0.35, 1), _data(buses, 0.02, 0.1, 2)
    m.b, m.rating = _data(lines, 6, 14, 3), _data(lines, 0.6, 0.9, 4, mutable=False)
    m.most, m.price = _data(plants, 0.9, 1.4, 5), _data(plants, 18, 30, 6)
    m.v, m.angle = pyo.Var(buses, bounds=(0.94, 1.06), initialize=1), pyo.Var(buses, initialize=0)
    m.p = pyo.Var(plants, bounds=lambda m, g: (0.1, m.most[g]))
    m.q, m.flow = pyo.Var(plants, bounds=(-0.6, 0.6)), pyo.Var(lines)
    m.angle[0].fix(0)

    @m.Constraint(lines)
    def carried(m: Any, i: int, j: int) -> Any:
        return m.flow[i, j] == m.b[i, j] * m.v[i] * m.v[j] * pyo.sin(m.angle[i] - m.angle[j])

    @m.Constraint(buses)
    def real(m: Any, k: int) -> Any:
        out = sum(m.flow[i, j] * ((i == k) - (j == k)) for i, j in lines if k in (i, j))
        return (m.p[k] if k in plants else 0) - out == m.load_p[k]

    @m.Constraint(buses)
    def reactive(m: Any, k: int) -> Any:
        out = sum(
            m.b[i, j] * (m.v[k] ** 2 - m.v[i] * m.v[j] * pyo.cos(m.angle[i] - m.angle[j]))
            for i, j in lines
            if k in (i, j)
        )
        return (m.q[k] if k in plants else 0) - out == m.load_q[k]

    m.heating = pyo.Constraint(lines, rule=lambda m, *k: m.flow[k] ** 2 <= m.rating[k] ** 2)
    m.cost = pyo.Objective(expr=sum(m.price[g] * (m.p[g] + 0.3 * m.p[g] ** 2) for g in plants))
    m.controls = [*(m.p[g] for g in plants[1:]), *(m.v[g] for g in plants)]
    return m


def planning() -> Any:
    m, goods, weeks = pyo.ConcreteModel(), range(6), range(1, 27)
    both = [(g, w) for g in goods for w in weeks]
    m.orders, m.hours = _data(both, 20, 60, 1), _data(goods, 0.8, 1.6, 2)
    m.shift, m.margin = _data(weeks, 330, 400, 3), _data(goods, 9, 15, 4)
    m.holding = _data(goods, 0.2, 0.6, 5)
    m.make, m.bought = pyo.Var(both, **POSITIVE), pyo.Var(both, bounds=(0, 10))
    m.sell = pyo.Var(both, bounds=(0, 90))
    m.stock = pyo.Var(goods, range(27), bounds=(0, None))
    for g in goods:
        m.stock[g, 0].fix(30 + 4 * g)

    @m.Constraint(both)
    def balance(m: Any, g: int, w: int) -> Any:
        return m.stock[g, w] == m.stock[g, w - 1] + m.make[g, w] + m.bought[g, w] - m.sell[g, w]

    @m.Constraint(weeks)
    def labour(m: Any, w: int) -> Any:
        return sum(m.hours[g] * m.make[g, w] for g in goods) <= m.shift[w]

    m.contract = pyo.Constraint(both, rule=lambda m, *k: m.sell[k] >= m.orders[k])
    m.safety = pyo.Constraint(goods, rule=lambda m, g: m.stock[g, 26] >= 25 + g)
    m.profit = pyo.Objective(
        expr=sum(
            m.margin[g] * m.sell[g, w] - m.holding[g] * m.stock[g, w] - 11 * m.bought[g, w]
            for g, w in both
        ),
        sense=pyo.maximize,
    )
    m.controls = [m.make, m.bought, m.sell]
    return m


def cooler() -> Any:
    m = pyo.ConcreteModel()
    _params(m, u=0.6, cp_oil=2.1, cp_water=4.18, t_oil=420, t_water=293, t_target=350, oil=3.0)
    m.water, m.area = pyo.Var(bounds=(0.5, 10), initialize=3), pyo.Var(bounds=(1, 40))
    m.t_oil_out = pyo.Var(bounds=(300, 450), initialize=350)
    m.t_water_out = pyo.Var(bounds=(280, 340), initialize=320)
    m.duty, m.mean, m.drop = pyo.Var(), pyo.Var(initialize=50), pyo.Var()
    hot, cold = m.t_oil - m.t_water_out, m.t_oil_out - m.t_water
    m.oil_side = pyo.Constraint(expr=m.duty == m.oil * m.cp_oil * (m.t_oil_out - m.t_oil))
    m.water_side = pyo.Constraint(
        expr=-m.duty == m.water * m.cp_water * (m.t_water_out - m.t_water)
    )
    m.chen = pyo.Constraint(expr=m.mean == (hot * cold * (hot + cold) / 2) ** (1 / 3))
    m.transfer = pyo.Constraint(expr=-m.duty == m.u * m.area * m.mean)
    m.friction = pyo.Constraint(expr=m.drop == 0.4 * m.water**1.8 * pyo.sqrt(m.area))
    m.cooled = pyo.Constraint(expr=m.t_oil_out <= m.t_target)
    m.pump = pyo.Constraint(expr=m.drop <= 30)
    m.cost = pyo.Objective(expr=30 * m.area**0.6 + 12 * m.water)
    m.controls = [m.water, m.area]
    return m


def market() -> Any:
    m, regions = pyo.ConcreteModel(), range(10)
    links = [(i, (i + k) % 10) for i in regions for k in (1, 3)]
    m.buying, m.selling = _data(regions, 20, 30, 7), _data(regions, 32, 45, 8)
    m.freight, m.appetite = _data(links, 1, 3, 9), _data(regions, 40, 90, 10)
    m.bought, m.sold = pyo.Var(regions, bounds=(0, None)), pyo.Var(regions, bounds=(0, None))
    m.moved, m.stored = pyo.Var(links, **POSITIVE), pyo.Var(regions, bounds=(0, 15))
    m.carried = pyo.Var(regions)
    for r in regions:
        m.carried[r].fix(5 + r)

    @m.Constraint(regions)
    def cleared(m: Any, r: int) -> Any:
        net = sum(m.moved[i, j] * ((j == r) - (i == r)) for i, j in links if r in (i, j))
        return m.carried[r] + m.bought[r] + net == m.sold[r] + m.stored[r]

    m.demand = pyo.Constraint(regions, rule=lambda m, r: m.sold[r] <= m.appetite[r])
    m.profit = pyo.Objective(
        expr=sum(
            m.selling[r] * m.sold[r] - m.buying[r] * m.bought[r] + 27 * m.stored[r] for r in regions
        )
        - sum(m.freight[k] * m.moved[k] for k in links),
        sense=pyo.maximize,
    )
    return m


def boiler() -> Any:
    m = pyo.ConcreteModel()
    _params(m, efficiency=0.85, gas_price=22, power_price=95, steam_need=40, oil_price=35)
    m.gas, m.oil = pyo.Var(bounds=(0, 120), initialize=50), pyo.Var(bounds=(0, None))
    m.vented, m.turbine = pyo.Var(**POSITIVE), pyo.Var(**POSITIVE)
    m.steam, m.power, m.bill = pyo.Var(), pyo.Var(), pyo.Var()
    m.raised = pyo.Constraint(expr=m.steam == m.efficiency * (m.gas + m.oil))
    m.header = pyo.Constraint(expr=m.steam == m.steam_need + m.turbine + m.vented)
    m.generated = pyo.Constraint(expr=m.power == 0.35 * m.turbine)
    m.paid = pyo.Constraint(expr=m.bill == m.gas_price * m.gas + m.oil_price * m.oil)
    m.cost = pyo.Objective(expr=m.bill - m.power_price * m.power)
    m.controls = [m.gas, m.oil, m.vented]
    return m


def blending() -> Any:
    m, crudes, fuels = pyo.ConcreteModel(), range(7), range(4)
    m.sulphur, m.available = _data(crudes, 0.4, 3, 11), _data(crudes, 150, 300, 12)
    m.buying, m.selling = _data(crudes, 50, 70, 13), _data(fuels, 75, 95, 14)
    m.allowed, m.promised = _data(fuels, 1.6, 2.2, 15), _data(fuels, 150, 260, 16, mutable=False)
    m.use, m.made = pyo.Var(crudes, fuels, bounds=(0, None)), pyo.Var(fuels, initialize=200)
    m.bought = pyo.Var(crudes, bounds=lambda m, c: (10, m.available[c]))
    m.quality = pyo.Var(fuels, bounds=(0.2, 3), initialize=1)
    m.intake = pyo.Constraint(crudes, rule=lambda m, c: m.bought[c] == sum(m.use[c, :]))
    m.output = pyo.Constraint(fuels, rule=lambda m, f: m.made[f] == sum(m.use[:, f]))

    @m.Constraint(fuels)
    def mixing(m: Any, f: int) -> Any:
        return m.quality[f] * m.made[f] == sum(m.sulphur[c] * m.use[c, f] for c in crudes)

    m.clean = pyo.Constraint(fuels, rule=lambda m, f: m.quality[f] <= m.allowed[f])
    m.delivered = pyo.Constraint(fuels, rule=lambda m, f: m.made[f] >= m.promised[f])
    income = sum(m.selling[f] * m.made[f] for f in fuels)
    m.margin = pyo.Objective(
        expr=income - sum(m.buying[c] * m.bought[c] for c in crudes), sense=pyo.maximize
    )
    m.controls = [m.use]
    return m


def column() -> Any:
    m, trays, fed = pyo.ConcreteModel(), range(1, 21), 10
    _params(m, volatility=2.2, z_feed=0.45, feed=100, latent=31)
    m.reflux = pyo.Var(bounds=(0.5, 8), initialize=2)
    m.top = pyo.Var(bounds=(20, 80), initialize=45)
    m.vapour, m.heat, m.cooling = (pyo.Var(initialize=100) for _ in range(3))

    @m.Block(trays)
    def tray(b: Any, k: int) -> None:
        b.x, b.y = (pyo.Var(bounds=(0, 1), initialize=0.5) for _ in range(2))
        b.liquid = pyo.Var(bounds=(5, 600), initialize=100)
        _params(b, efficiency=0.85 + 0.005 * (k % 7))
        ideal = m.volatility * b.x / (1 + (m.volatility - 1) * b.x)
        b.equilibrium = pyo.Constraint(expr=b.y == b.x + b.efficiency * (ideal - b.x))

    for k, b in m.tray.items():
        above = m.tray[k - 1].liquid if k > 1 else m.reflux * m.top
        falling = above * (m.tray[k - 1].x if k > 1 else b.y) + int(k == fed) * m.feed * m.z_feed
        rising = m.vapour * m.tray[k + 1].y if k < 20 else 0
        b.total = pyo.Constraint(
            expr=b.liquid == above + int(k == fed) * m.feed - int(k == 20) * m.vapour
        )
        b.light = pyo.Constraint(expr=falling + rising == b.liquid * b.x + m.vapour * b.y)
    m.condenser = pyo.Constraint(expr=m.vapour == (1 + m.reflux) * m.top)
    m.reboiler = pyo.Constraint(expr=m.heat == m.latent * m.vapour)
    m.cooled = pyo.Constraint(expr=m.cooling == -m.latent * m.vapour)
    m.purity = pyo.Constraint(expr=m.tray[1].y >= 0.97)
    m.loss = pyo.Constraint(expr=m.tray[20].x <= 0.04)
    m.steam = pyo.Objective(expr=m.heat)
    m.controls = [m.reflux, m.top]
    return m


def compressors() -> Any:
    """A flowsheet: three stages, each with a cooler."""
    m = pyo.ConcreteModel()
    _params(m, gamma=1.4, cp=29.1, t_water=290)
    _fixed(m, flow=12.0, p_in=1.1, t_in=300.0)

    @m.Block(range(3))
    def stage(b: Any, k: int) -> None:
        _fixed(b, ratio=2.6 + 0.2 * k, efficiency=0.78 + 0.02 * k, ua=600.0 + 90 * k)
        b.p = pyo.Var(bounds=(1, 60), initialize=5)
        b.t_hot, b.t_out = (pyo.Var(bounds=(280, 520), initialize=350) for _ in range(2))
        b.work, b.duty = pyo.Var(), pyo.Var()
        p, t = (m.stage[k - 1].p, m.stage[k - 1].t_out) if k else (m.p_in, m.t_in)
        rise = (b.ratio ** (1 - 1 / m.gamma) - 1) / b.efficiency
        b.compression = pyo.Constraint(expr=b.p == 0.98 * b.ratio * p)
        b.warming = pyo.Constraint(expr=b.t_hot == t * (1 + rise))
        b.power = pyo.Constraint(expr=b.work == m.flow * m.cp * (b.t_hot - t))
        b.removed = pyo.Constraint(expr=b.duty == m.flow * m.cp * (b.t_out - b.t_hot))
        approach = pyo.log((b.t_hot - m.t_water) / (b.t_out - m.t_water))
        b.transfer = pyo.Constraint(expr=approach * m.flow * m.cp == b.ua)

    m.motor = pyo.Var(bounds=(0, 2.5e5))
    m.shaft = pyo.Constraint(expr=m.motor == sum(m.stage[:].work))
    return m


def epidemic() -> Any:
    m, groups = pyo.ConcreteModel(), range(3)
    m.t = ContinuousSet(bounds=(0, 100))
    m.contact, m.recovery = _data(groups, 0.22, 0.32, 21), _data(groups, 0.09, 0.13, 22)
    _params(m, beds=0.12)
    m.s = pyo.Var(groups, m.t, bounds=(0, 1), initialize=0.7)
    m.i = pyo.Var(groups, m.t, bounds=(0, 1), initialize=0.05)
    m.distancing = pyo.Var(m.t, bounds=(0, 0.6), initialize=0.3)
    m.ds, m.di = DerivativeVar(m.s, wrt=m.t), DerivativeVar(m.i, wrt=m.t)
    for g in groups:
        m.s[g, 0].fix(0.95 - 0.02 * g)
        m.i[g, 0].fix(0.01 + 0.004 * g)

    def new(g: int, t: float) -> Any:
        return m.contact[g] * (1 - m.distancing[t]) * m.s[g, t] * sum(m.i[h, t] for h in groups) / 3

    m.infection = pyo.Constraint(groups, m.t, rule=lambda m, g, t: m.ds[g, t] == -new(g, t))
    m.illness = pyo.Constraint(
        groups, m.t, rule=lambda m, g, t: m.di[g, t] == new(g, t) - m.recovery[g] * m.i[g, t]
    )
    m.hospitals = pyo.Constraint(
        m.t, rule=lambda m, t: sum(m.i[g, t] for g in groups) <= 3 * m.beds
    )
    m.spared = pyo.Constraint(groups, rule=lambda m, g: m.s[g, 100] >= 0.2 + 0.02 * g)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=40)
    m.burden = pyo.Objective(expr=sum(m.distancing[t] ** 2 for t in m.t))
    m.controls = [m.distancing]
    return m


def plate() -> Any:
    """Conduction and radiation in a heated plate."""
    m, size = pyo.ConcreteModel(), 50
    inside = [(i, j) for i in range(1, size) for j in range(1, size)]
    heaters = [(i, j) for i in range(5, size, 10) for j in range(5, size, 10)]
    m.power = _data(heaters, 40, 90, 31)
    _params(m, conductance=2.0, emissivity=1e-11, t_room=295)
    m.temperature = t = pyo.Var(range(size + 1), range(size + 1), bounds=(250, 600), initialize=350)
    for (i, j), edge in t.items():
        if {i, j} & {0, size}:
            edge.fix(300 + 0.4 * i + 0.2 * j)

    @m.Constraint(inside)
    def heat(m: Any, i: int, j: int) -> Any:
        around = t[i - 1, j] + t[i + 1, j] + t[i, j - 1] + t[i, j + 1]
        gained = m.conductance * (around - 4 * t[i, j]) + (
            m.power[i, j] if (i, j) in heaters else 0
        )
        return gained == m.emissivity * (t[i, j] ** 4 - m.t_room**4)

    return m


def hydro() -> Any:
    m, dams, units, hours = pyo.ConcreteModel(), range(4), range(5), range(1, 169)
    flows = [(d, h) for d in dams for h in hours]
    m.need, m.rain = _data(hours, 700, 1100, 41), _data(flows, 10, 30, 42)
    m.largest, m.fuel = _data(units, 180, 260, 43), _data(units, 20, 45, 44)
    m.head, m.ramp = _data(dams, 0.7, 1.2, 45), _data(units, 90, 140, 46, mutable=False)
    m.level = pyo.Var(dams, range(169), bounds=(200, 1500), initialize=800)
    m.release = pyo.Var(flows, bounds=(5, 120), initialize=40)
    m.thermal = pyo.Var(units, hours, bounds=lambda m, u, h: (30, m.largest[u]), initialize=150)
    m.trade = pyo.Var(hours, bounds=(-50, 50))
    for d in dams:
        m.level[d, 0].fix(700 + 60 * d)

    @m.Constraint(flows)
    def water(m: Any, d: int, h: int) -> Any:
        arriving = m.rain[d, h] + (m.release[d - 1, h] if d else 0)
        return m.level[d, h] == m.level[d, h - 1] + arriving - m.release[d, h]

    @m.Constraint(hours)
    def supply(m: Any, h: int) -> Any:
        falling = sum(m.head[d] * m.release[d, h] * (m.level[d, h] / 800) ** 0.3 for d in dams)
        return falling + sum(m.thermal[u, h] for u in units) + m.trade[h] == m.need[h]

    @m.Constraint(units, hours[1:])
    def ramping(m: Any, u: int, h: int) -> Any:
        return m.thermal[u, h] - m.thermal[u, h - 1] <= m.ramp[u]

    m.reserve = pyo.Constraint(dams, rule=lambda m, d: m.level[d, 168] >= 650 + 50 * d)
    burnt = sum(m.fuel[u] * (p + p**2 / 900) for (u, _), p in m.thermal.items())
    m.cost = pyo.Objective(expr=burnt + 40 * sum(m.trade.values()))
    m.controls = [m.release, m.thermal]
    return m


def portfolio() -> Any:
    m, assets, factors = pyo.ConcreteModel(), range(30), range(3)
    m.gain, m.own = _data(assets, 0.03, 0.11, 51), _data(assets, 0.1, 0.25, 52)
    m.loading = _data([(a, f) for a in assets for f in factors], 0.02, 0.1, 53, mutable=False)
    m.held = _data(assets, 0.02, 0.045, 54)
    _params(m, tolerance=0.14, least=0.06, fee=0.004)
    m.weight = pyo.Var(assets, bounds=(0, 0.15), initialize=1 / 30)
    m.buy, m.sell = (pyo.Var(assets, bounds=(0, None)) for _ in range(2))
    m.exposure, m.risk, m.cash = pyo.Var(factors), pyo.Var(initialize=0.1), pyo.Var(bounds=(0, 0.3))
    m.traded = pyo.Constraint(
        assets, rule=lambda m, a: m.weight[a] == m.held[a] + m.buy[a] - m.sell[a]
    )
    m.exposed = pyo.Constraint(
        factors,
        rule=lambda m, f: m.exposure[f] == sum(m.loading[a, f] * m.weight[a] for a in assets),
    )
    variance = sum(e**2 for e in m.exposure.values())
    variance += sum((m.own[a] * m.weight[a]) ** 2 for a in assets)
    m.volatility = pyo.Constraint(expr=m.risk == pyo.sqrt(variance))
    m.invested = pyo.Constraint(expr=sum(m.weight.values()) + m.cash == 1)
    earned = sum(m.gain[a] * m.weight[a] - m.fee * (m.buy[a] + m.sell[a]) for a in assets)
    m.calm = pyo.Constraint(expr=m.risk <= m.tolerance)
    m.enough = pyo.Constraint(expr=earned >= m.least)
    m.income = pyo.Objective(expr=earned, sense=pyo.maximize)
    m.controls = [m.buy, m.sell]
    return m


def spring() -> Any:
    m = pyo.ConcreteModel()
    _params(m, force=450, modulus=79e3, allowed=700, travel=25, bore=45, density=7.8e-6)
    m.wire, m.coil = pyo.Var(bounds=(1, 8), initialize=4), pyo.Var(bounds=(10, 60), initialize=30)
    m.turns = pyo.Var(bounds=(3, 20), initialize=8)
    m.slender, m.wahl, m.shear, m.rate, m.height, m.mass, m.surge = (
        pyo.Var(initialize=5) for _ in range(7)
    )
    m.shape = pyo.Constraint(expr=m.slender == m.coil / m.wire)
    m.curvature = pyo.Constraint(expr=m.wahl == (4 * m.slender + 2) / (4 * m.slender - 3))
    m.torsion = pyo.Constraint(expr=m.shear == 8 * m.wahl * m.force * m.coil / (pi * m.wire**3))
    m.stiffness = pyo.Constraint(expr=m.rate == m.modulus * m.wire / (8 * m.slender**3 * m.turns))
    m.stacked = pyo.Constraint(expr=m.height == (m.turns + 2) * m.wire + m.travel)
    m.weighed = pyo.Constraint(expr=m.mass == m.density * pi**2 / 4 * m.wire**2 * m.coil * m.turns)
    m.ringing = pyo.Constraint(expr=m.surge == pyo.sqrt(1e3 * m.rate / m.mass) / 2)
    m.strong = pyo.Constraint(expr=m.shear <= m.allowed)
    m.soft = pyo.Constraint(expr=m.force >= m.travel * m.rate)
    m.fits = pyo.Constraint(expr=m.coil + m.wire <= m.bore)
    m.short = pyo.Constraint(expr=m.height <= 90)
    m.quiet = pyo.Constraint(expr=m.surge >= 100)
    m.steel = pyo.Objective(expr=m.mass)
    m.controls = [m.wire, m.coil, m.turns]
    return m


def growth() -> Any:
    """Ramsey's model of saving."""
    m, years = pyo.ConcreteModel(), range(40)
    m.workers, m.state = _data(years, 0.95, 1.1, 61), _data(years, 0.1, 0.2, 62)
    _params(m, share=0.3, wear=0.06, technology=1.1, subsistence=0.5)
    m.capital = pyo.Var(range(41), bounds=(0.5, None), initialize=3)
    m.consumed, m.output = pyo.Var(years, bounds=(0.6, None), initialize=1), pyo.Var(years)
    m.saved, m.debt = pyo.Var(years, bounds=(0, None)), pyo.Var(range(41), bounds=(-1, 1))
    m.capital[0].fix(3)
    m.debt[0].fix(0.2)

    @m.Constraint(years)
    def production(m: Any, t: int) -> Any:
        return m.output[t] == m.technology * m.capital[t] ** m.share * m.workers[t] ** (1 - m.share)

    @m.Constraint(years)
    def spending(m: Any, t: int) -> Any:
        spent = m.consumed[t] + m.saved[t] + m.state[t]
        return m.debt[t + 1] == 1.04 * m.debt[t] + spent - m.output[t]

    m.building = pyo.Constraint(
        years, rule=lambda m, t: m.capital[t + 1] == (1 - m.wear) * m.capital[t] + m.saved[t]
    )
    m.bequest = pyo.Constraint(expr=m.capital[40] >= 3.5)
    m.welfare = pyo.Objective(
        expr=sum(0.96**t * pyo.log(m.consumed[t] - m.subsistence) for t in years),
        sense=pyo.maximize,
    )
    m.controls = [m.consumed, m.saved]
    return m


def gas() -> Any:
    m, nodes = pyo.ConcreteModel(), range(40)
    pipes = [((k - 1) // 2, k) for k in nodes[1:]] + [(9, 8), (21, 18), (30, 14)]
    m.offtake, m.friction = _data(nodes[1:], 1, 3, 71), _data(pipes, 0.15, 0.4, 72)
    m.pressure = pyo.Var(nodes, bounds=(40, 80), initialize=60)
    m.flow, m.injected = pyo.Var(pipes, initialize=5), pyo.Var(bounds=(0, 120))
    m.pressure[0].fix(70)

    @m.Constraint(pipes)
    def weymouth(m: Any, i: int, j: int) -> Any:
        loss = m.friction[i, j] * m.flow[i, j] * pyo.sqrt(m.flow[i, j] ** 2 + 0.01)
        return m.pressure[j] == pyo.sqrt(m.pressure[i] ** 2 - loss)

    @m.Constraint(nodes)
    def junction(m: Any, k: int) -> Any:
        net = sum(m.flow[i, j] * ((j == k) - (i == k)) for i, j in pipes if k in (i, j))
        return net == (m.offtake[k] if k else -m.injected)

    return m


def farm() -> Any:
    m, crops = pyo.ConcreteModel(), range(8)
    m.harvest, m.seed = _data(crops, 2.5, 6, 81), _data(crops, 150, 260, 82)
    m.price, m.feed = _data(crops, 140, 190, 83), _data(crops, 40, 90, 84)
    _params(m, land=300, rent=180)
    m.area, m.bought = pyo.Var(crops, bounds=(5, None)), pyo.Var(crops, **POSITIVE)
    m.sold, m.leased = pyo.Var(crops, bounds=(0, None)), pyo.Var(bounds=(0, 80))
    m.fields = pyo.Constraint(expr=sum(m.area.values()) <= m.land + m.leased)
    m.barn = pyo.Constraint(
        crops, rule=lambda m, c: m.harvest[c] * m.area[c] + m.bought[c] == m.feed[c] + m.sold[c]
    )
    trade = sum(m.price[c] * (m.sold[c] - 1.4 * m.bought[c]) - m.seed[c] * m.area[c] for c in crops)
    m.income = pyo.Objective(expr=trade - m.rent * m.leased, sense=pyo.maximize)
    return m


TUNING = transport, vessel, recycle, batch, grid, planning, cooler, market, boiler
HELD_OUT = (
    *(blending, column, compressors, epidemic, plate, hydro),
    *(portfolio, spring, growth, gas, farm),
)
