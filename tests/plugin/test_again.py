"""One solver object, used again: it sees every change, and keeps only what is harmless."""

import copy
import gc
import pickle
import random
import sys
import weakref

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.common.errors import PyomoException
from pytest import approx

from pyomo_cc._call import call, warm
from pyomo_cc._model import recording
from pyomo_cc._model.compiler import compile_model
from tests.helpers.dropin import PLAIN

SPECIAL = 0, 1, -1, 2, 0.5, 3, 1e20  # at which terms vanish, cancel, merge or change their operator


def new_solver():
    return pyo.SolverFactory("cc_ipopt")


@pytest.fixture
def walks(monkeypatch):
    """One entry for each time that a model's expressions are walked."""
    seen, walk = [], recording.walk_rows
    monkeypatch.setattr(recording, "walk_rows", lambda *a: seen.append(None) or walk(*a))
    return seen


class Changing:
    """A random model. Each method whose name is in NUMBERS or STRUCTURE makes one change."""

    NUMBERS = "param", "fixed_value", "bound", "value", "domain", "suffix", "option"
    STRUCTURE = (
        *("fixing", "activation", "constraint", "expression", "objective", "sense"),
        *("new_constraint", "deletion", "new_var", "grown_sum", "edited_in_place"),
    )

    def __init__(self, seed):
        self.rng, self.options = random.Random(seed), {"max_iter": 0, "cc_retries": 0}
        self.m = m = pyo.ConcreteModel()
        m.p = pyo.Param(range(4), mutable=True, initialize=lambda m, k: self.rng.uniform(0.2, 2))
        m.x = pyo.VarList()
        for k in range(6):
            self.new_var()
            m.x[k + 1].fixed = k < 2
        m.x[6].setub(5 + m.p[0])
        m.e = pyo.Expression(range(3), initialize=1.0)
        for k in m.e:
            m.e[k] = self.term(2, k)
        m.b = pyo.Block()
        m.c, m.b.c = pyo.ConstraintList(), pyo.ConstraintList()
        for _ in range(3):
            self.new_constraint()
        m.o = pyo.Objective(expr=self.free() ** 2 + self.term(3))
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)

    def pick(self, component):
        return self.rng.choice(list(component.values()))

    def free(self):
        return self.m.x[self.rng.randint(3, 6)]

    def row(self):
        return self.rng.choice([*self.m.c.values(), *self.m.b.c.values()])

    def number(self):
        return self.rng.choice(SPECIAL) if self.rng.random() < 0.1 else self.rng.uniform(0.2, 2)

    def term(self, depth, named=3):
        m, rng = self.m, self.rng
        if not depth:
            shared = [m.e[k] for k in range(named)]
            return rng.choice([self.pick(m.x), self.pick(m.x), self.pick(m.p), 1.5, *shared[-1:]])
        a, b = (self.term(rng.randrange(depth), named) for _ in range(2))
        p, q, x = self.pick(m.p), self.pick(m.p), self.pick(m.x)
        return rng.choice(
            [
                lambda: a + b,
                lambda: a - b + p,
                lambda: a * b,
                lambda: a / (b**2 + p),
                lambda: a / p,
                lambda: p * x - q * x + a,
                lambda: pyo.sin(x + p) + pyo.sin(x + q) * b,
                lambda: x**p + p**x + a,
                lambda: pyo.cos(a) * abs(b),
                lambda: pyo.log(p * q) * a,
                lambda: pyo.floor(3 * p + x) - a,
                lambda: 1e9 * (p - q + m.x[1] * m.x[2]) + a,
                lambda: pyo.Expr_if(rng.choice([x <= p, x < p, p <= q, x == p]), a, b),
            ]
        )()

    def relation(self):
        body, p = self.free() + self.term(3), self.pick(self.m.p)
        other = self.free() * self.term(1)
        return self.rng.choice([body == p, body <= 2 * p, p <= body, body >= other, (-p, body, 9)])

    def param(self):
        twin = self.rng.random() < 0.1
        self.pick(self.m.p).value = self.pick(self.m.p).value if twin else self.number()

    def fixed_value(self):
        self.m.x[self.rng.randint(1, 2)].set_value(self.number(), skip_validation=True)

    def bound(self):
        lower = self.rng.choice([None, 0, -1e25, -self.pick(self.m.p), 0.4])
        self.pick(self.m.x).bounds = lower, self.rng.choice([None, 4, 1e3, 2 + self.m.p[1]])

    def value(self):
        self.free().set_value(self.rng.choice([None, *[self.number()] * 4]), skip_validation=True)

    def domain(self):
        self.free().domain = self.rng.choice([pyo.Reals, pyo.NonNegativeReals, pyo.Integers])

    def suffix(self):
        scaled = self.rng.choice([self.free(), self.m.o])
        self.m.scaling_factor[scaled] = self.rng.choice([10, -1 if scaled is self.m.o else 0.1])

    def option(self):
        name, values = self.rng.choice(
            [
                ("nlp_upper_bound_inf", [100.0, None]),
                ("obj_scaling_factor", [-1.0, None]),
                ("nlp_scaling_method", ["user-scaling", None]),
                ("hessian_approximation", ["limited-memory", None]),
            ]
        )
        self.options[name] = self.rng.choice(values)

    def fixing(self):
        variable = self.pick(self.m.x)
        variable.unfix() if variable.fixed else variable.fix(1.25, skip_validation=True)

    def activation(self):
        part = self.rng.choice([self.row(), self.row(), self.m.b, self.m.o])
        part.deactivate() if part.active else part.activate()

    def constraint(self):
        self.row().set_value(self.relation())

    def expression(self):
        k = self.rng.randrange(3)
        self.m.e[k].set_value(self.term(2, k))

    def objective(self):
        self.m.o.set_value(self.term(3))

    def sense(self):
        self.m.o.sense = pyo.maximize if self.m.o.is_minimizing() else pyo.minimize

    def new_constraint(self):
        self.rng.choice([self.m.c, self.m.b.c]).add(self.relation())

    def deletion(self):
        """The new one may well get the address of the old one."""
        rows, index = (lambda row: (row.parent_component(), row.index()))(self.row())
        del rows[index]
        self.new_constraint()

    def new_var(self):
        self.m.x.add().value = self.rng.uniform(0.5, 2)

    def grown_sum(self):
        self.m.e[0] += self.pick(self.m.p) * self.free()

    def edited_in_place(self):
        """No component is told of this."""
        body = self.row().body
        for name in "_args", "_args_":  # by Pyomo's version
            if isinstance(terms := getattr(body, name, None), list):
                terms[0] = self.free()
                return

    def change(self):
        kinds = self.STRUCTURE if self.rng.random() < 0.15 else self.NUMBERS + self.NUMBERS[:2] * 3
        getattr(self, self.rng.choice(kinds))()


def facts(compiled):
    """All that a search can learn of a compiled model, to the last bit."""
    problem, graph = compiled.problem, compiled.problem.graph
    arrays = [compiled.start, compiled.given, problem.rounding, compiled.sign, compiled.integers]
    for box in problem.bounds, problem.limits:
        arrays += box.lower, box.upper
    for affine in graph.arguments, graph.outputs:
        arrays += affine.matrix.toarray(), affine.offsets
    x, plan = np.linspace(0.6, 1.7, problem.n), problem.hessian_plan
    objective, bodies = problem.evaluate(x)
    gradient, jacobian = problem.derivatives(x)
    hessian = problem.evaluator.hessian(plan, np.linspace(1, 2, problem.m + 1))
    arrays += objective, bodies, gradient, jacobian.toarray(), plan.rows, plan.columns, hessian
    components = compiled.variables + compiled.constraints + compiled.objectives
    return [each.name for each in components], [repr(np.ravel(each).tolist()) for each in arrays]


@pytest.mark.parametrize("seed", range(8))
def test_after_any_changes_the_problem_is_that_of_a_new_solver(seed, monkeypatch, walks):
    compiled, read_guess = [], call.read_guess
    monkeypatch.setattr(call, "read_guess", lambda each: compiled.append(each) or read_guess(each))

    def outcome(opt):
        try:
            results = opt.solve(changing.m, options=changing.options, load_solutions=False)
        except (ValueError, PyomoException) as error:
            return repr(error)
        return facts(compiled.pop()), str(results.solver.termination_condition)

    changing, used, replays = Changing(seed), new_solver(), 0
    for _ in range(60):
        changing.change()
        if changing.rng.random() < 0.2:  # a solve in between, after which less is kept
            used.solve(tracking(1))
        expected, before = outcome(new_solver()), len(walks)
        assert outcome(used) == expected
        replays += len(walks) == before
        if isinstance(expected, str):  # go on with a model that has a problem to compare
            changing = Changing(changing.rng.random())
    assert replays >= 5


@pytest.mark.parametrize("seed", range(6))
def test_a_replay_notices_numbers_that_change_the_graph(seed):
    def outcome(recorder):
        try:
            return facts(compile_model(m, recorder=recorder))
        except (ValueError, PyomoException) as error:
            return repr(error)

    for model in range(8):
        changing = Changing(100 * seed + model)
        m, rng, recorder = changing.m, changing.rng, recording.Recorder()
        numbers = [*m.p.values(), m.x[1], m.x[2]]
        for each in rng.sample(numbers, model % 3):  # so the recording itself is of a special case
            each.value = rng.choice(SPECIAL[:4])
        outcome(recorder), outcome(recorder)
        for each in numbers:
            old, each.value = each.value, rng.choice([*SPECIAL, 0.7, rng.choice(numbers).value])
            assert outcome(copy.copy(recorder)) == outcome(None)
            each.value = old


def tracking(n=60):
    """Each `x` is the cube root of `u + 1`, and `u` follows a target at no cost."""
    m = pyo.ConcreteModel()
    m.target = pyo.Param(mutable=True, initialize=2.0)
    m.x, m.u = pyo.Var(range(n), initialize=1), pyo.Var(range(n), bounds=(0, 100), initialize=1)
    m.c = pyo.Constraint(range(n), rule=lambda m, k: m.x[k] ** 3 == m.u[k] + 1)
    m.o = pyo.Objective(expr=sum((m.u[k] - m.target - k / n) ** 2 + 1 for k in range(n)))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def follow(opt, m, target, **options):
    """Solve for this target, and say of each launch whether it was warm."""
    m.target = target
    pyo.assert_optimal_termination(opt.solve(m, options=options))
    assert m.x[0].value == approx((target + 1) ** (1 / 3), rel=1e-5)
    return ["last solution" in launch.start for launch in opt.report.launches]


def test_new_numbers_need_no_walk_and_start_warm(walks):
    m, opt = tracking(), new_solver()
    assert follow(opt, m, 2.0) == [False]
    cold = opt.report.launches[0].iterations
    for target in 2.1, 2.2, 2.3, 2.4:
        assert follow(opt, m, target) == [True]
        assert opt.report.launches[0].iterations < cold
    assert len(walks) == 2


def test_models_that_take_turns_are_each_remembered():
    models, opt = [tracking(), tracking()], new_solver()
    launches = [follow(opt, m, target) for target in (2.0, 2.1) for m in models]
    assert launches == [[False], [False], [True], [True]]


@pytest.mark.parametrize(
    "options", [PLAIN, {"cc_retries": 0}, {"cc_verify": "no"}, {"mu_init": 1.0}]
)
def test_these_options_take_no_warm_start(options):
    m, opt = tracking(), new_solver()
    follow(opt, m, 2.0)
    twin, new = m.clone(), new_solver()
    assert follow(opt, m, 2.1, **options) == follow(new, twin, 2.1, **options) == [False]
    assert opt.report.launches[0].iterations == new.report.launches[0].iterations
    assert m.x.extract_values() == twin.x.extract_values()


def test_a_value_set_by_the_user_is_the_start():
    m, opt = tracking(), new_solver()
    follow(opt, m, 2.0)
    m.u[3] = 50
    assert follow(opt, m, 2.1) == [False]


def test_a_failed_warm_launch_has_the_cold_one_behind_it(monkeypatch):
    m, opt = tracking(), new_solver()
    follow(opt, m, 2.0)
    twin = m.clone()
    monkeypatch.setattr(warm, "_ITERATIONS", 1)
    assert follow(opt, m, 60.0) == [True, False]
    assert "cc_ipopt launch 2, from the model's values" in opt._log
    follow(new_solver(), twin, 60.0)
    assert m.x.extract_values() == twin.x.extract_values()


def test_a_warm_launch_does_not_stay_on_what_has_become_a_maximum():
    m, opt = pyo.ConcreteModel(), new_solver()
    m.p, m.x = pyo.Param(mutable=True, initialize=1), pyo.Var(range(60), initialize=0)
    m.o = pyo.Objective(expr=sum(x**4 + 2 * m.p * x**2 for x in m.x.values()))
    opt.solve(m)
    m.p = -1
    opt.solve(m)
    assert pyo.value(m.o) == approx(-60)


def test_a_model_that_has_become_infeasible_is_said_to_be():
    m, opt = tracking(), new_solver()
    follow(opt, m, 2.0)
    m.x[0].setub(0.5)
    results = opt.solve(m, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    m.x[0].setub(None)
    follow(opt, m, 2.5)


def test_a_kernel_model_is_followed_too(walks):
    m, opt = pmo.block(), new_solver()
    m.p, m.x = pmo.parameter(2.0), pmo.variable(value=1)
    m.c = pmo.constraint(body=m.p * m.x**3, rhs=16)
    for p, rhs in (2, 16), (3, 16), (4, 16), (4, 32), (5, 32):
        m.p.value, m.c.rhs = p, rhs
        opt.solve(m)
        assert m.x.value == approx((rhs / p) ** (1 / 3))
    assert len(walks) < 5


def test_only_the_report_keeps_the_last_model_alive():
    m, opt = tracking(), new_solver()
    for target in 2.0, 2.1, 2.2:
        follow(opt, m, target)
    model, opt.report = weakref.ref(m), None
    del m
    gc.collect()
    assert model() is None and bytes_held(opt._memory) < 5000


@pytest.mark.parametrize("external", [False, True])
def test_no_part_of_an_earlier_model_is_kept_alive(external):
    m, opt = tracking(), new_solver()
    m.root = pyo.Expression(rule=lambda _, *, m=m: m.x[0])  # this rule refers to the model
    if external:
        m.f = pyo.ExternalFunction(fgh=lambda a, fgh, fixed, m=m: (a[0] ** 2, [2 * a[0]], [2.0]))
    m.far = pyo.Constraint(expr=(m.f(m.root) if external else m.root) <= 100)
    for target in 2.0, 2.1, 2.2:
        follow(opt, m, target)
    parts = [weakref.ref(each) for each in (m, m.x[0], m.target)]
    follow(opt, tracking(2), 2.0)
    del m
    gc.collect()
    assert [part() for part in parts] == [None] * 3


def bytes_held(root):
    """By all that it leads to, other than code."""
    seen, queue = {}, [root]
    for each in queue:
        if id(each) not in seen and not callable(each):
            seen[id(each)] = sys.getsizeof(each)
            queue += gc.get_referents(each)
    return sum(seen.values())


def test_a_solver_does_not_grow():
    opt, m, sizes = new_solver(), tracking(), []
    others = [tracking(30) for _ in range(10)]
    for step, other in enumerate(others):
        for each in other, other, m:
            follow(opt, each, 2 + step / 10)
        sizes.append(bytes_held(opt._memory))
    assert 10_000 < sizes[-1] < 1.05 * sizes[4]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_of_a_used_solver_starts_anew(duplicate):
    m, opt = tracking(), new_solver()
    for target in 2.0, 2.1:
        follow(opt, m, target)
    assert follow(duplicate(opt), m, 2.2) == [False]


def test_a_replayed_problem_pickles():
    m, recorder = tracking(3), recording.Recorder()
    for m.target in 2, 3, 4:
        problem = compile_model(m, recorder=recorder).problem
    objective, _ = pickle.loads(pickle.dumps(problem)).evaluate(np.ones(6))
    assert objective == approx(pyo.value(m.o))
