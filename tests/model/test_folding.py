"""Folding and simplifying must leave the model's values and domains as Pyomo has them."""

import math
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.errors import InvalidValueError
from pyomo.environ import Expr_if, exp, floor, log, sqrt
from pytest import approx

from pyomo_cc import check_feasibility
from pyomo_cc._model.compiler import compile_model
from pyomo_cc._process.clock import NEVER
from pyomo_cc._proofs.allowance import widened
from pyomo_cc._proofs.propagation import tightened
from tests.helpers.dropin import PLAIN
from tests.helpers.feasibility import linear_part_infeasible, value_or_none
from tests.helpers.small import attempt, model, solved

DATA = (0, 0), (1, 2), (2, 8), (3, 18)


def test_a_power_law_through_the_origin():
    m = model(lambda a, b: [sum((a * t**b - y) ** 2 for t, y in DATA)], a=1, b=1)
    solved(m, **PLAIN)
    assert (m.a.value, m.b.value) == approx((2, 2))


def test_a_variable_base_of_zero_has_the_limits_as_partials():
    compiled = compile_model(model(lambda x, y: [x**y], x=0, y=3))
    assert compiled.problem.derivatives(compiled.start)[0].tolist() == [0, 0]


def large(relation):
    return model(
        lambda a, b: [(a - 5) ** 2 + (b - 5) ** 2, relation(1e19 * (a + b))], a=(0, 10), b=(0, 10)
    )


@pytest.mark.parametrize(
    ("relation", "options", "expected"),
    [
        (lambda row: row == 2e19, {}, 1),
        (lambda row: -row == -2e19, {}, 1),
        (lambda row: row <= 2e19, PLAIN, 5),
        (lambda row: row <= 2e19, {"nlp_upper_bound_inf": 1e30}, 1),
        (lambda row: -row >= -2e19, {"nlp_lower_bound_inf": "-1e30"}, 1),
        (lambda row: row + 1.5e19 <= 2e19, {}, 0.25),  # the limit is read after the constant moves
    ],
)
def test_large_limits_count_as_in_ipopt(relation, options, expected):
    solved(m := large(relation), **options)
    assert (m.a.value, m.b.value) == approx((expected, expected), abs=1e-5)


@pytest.mark.parametrize(
    "limit",
    [
        lambda x, y: 0.7 + 1e11 * (1 - y),
        lambda x, y: 0.7 + 1e20 * (1 - y * y),
        lambda x, y: 0.7 + 1.2345e17 * (49 * y / (49 * y) - 1),
        lambda x, y: 0.7 + 1e11 - 1e11 * y,
        lambda x, y: 0.7 + 1e11 - 1e11 * y**2,
        lambda x, y: 1e11 * (x - y) + 0.7 + 1e11 * (1 - x),
        lambda x, y: log(exp(0.7 + 1e11 * (x - x + 1) - 1e11 * y)),
    ],
)
def test_folding_proves_nothing_by_its_rounding(limit):
    m = model(lambda x, y: [x, x <= limit(x, y)], x=(0.7, None), y=1)
    m.y.fix()
    assert check_feasibility(m, retries=0).proof is None


def test_a_constant_bracket_is_evaluated_first():
    m = model(lambda x, y: [-x, x <= 0.7 + 1e11 * (1 - y)], x=(0.7, None), y=1)
    m.y.fix()
    assert check_feasibility(m).verdict == "feasible"
    assert solved(m).violation < 1e-7
    m.x.setlb(0.70001)
    assert check_feasibility(m).verdict == "infeasible"


@pytest.mark.parametrize(
    "term", [lambda x: log(x) - log(x), lambda x: 2 * sqrt(x) - sqrt(x) - sqrt(x)]
)
def test_terms_that_cancel_keep_their_domain(term):
    report = attempt(model(lambda x: [(x + 1) ** 2 + term(x)]), cc_retries=1)[1]
    assert not report.solved or min(report.point.values()) >= 0


def test_a_var_in_terms_that_cancel_gets_a_value():
    solved(m := model(lambda x, p: [None, x + log(p) == 2 + log(p)]))
    assert m.x.value == approx(2)
    assert m.p.value > 0


@pytest.mark.parametrize(
    ("step", "x", "expected"),
    [
        (lambda x: floor(2**x), 3, 8),
        (lambda x: floor(10**x), 3, 1000),
        (lambda x: floor((x + 1) / 49), 48, 1),
        (lambda x: pyo.ceil(0.1 * (x + 7)), 3, 1),
        (lambda x: Expr_if((x + 1) / 49 >= 1, 5, 6), 48, 5),
    ],
)
def test_a_step_falls_on_pyomos_side(step, x, expected):
    solved(m := model(lambda x, y: [None, y == step(x)], x=(x, x)))
    assert m.y.value == approx(expected)


@pytest.mark.parametrize(
    "term",
    [
        lambda x, z: x * z * log(z),
        lambda x, z: log(z) * x * z,
        lambda x, z: (x * z) * exp(x * log(z)),
        lambda x, z: (x * z + z) * (x / z),
    ],
)
def test_a_zero_factor_removes_what_is_undefined(term):
    m = model(lambda x, z: [(x - 1) ** 2 + term(x, z)], z=0)
    m.z.fix()
    solved(m)
    assert m.x.value == approx(1)


def test_a_zero_product_inside_a_log_is_named():
    m = model(lambda x, z: [x**2 + log(x * z)], z=0)
    m.z.fix()
    with pytest.raises(InvalidValueError, match=r"takes log\(0\).*'z'"):
        solved(m)


@pytest.mark.parametrize(
    "rule", [lambda x: [log(x) ** -2], lambda x: [pyo.atan(1 / x)], lambda x: [exp(-1 / x**2)]]
)
def test_no_way_back_from_an_infinity(rule):
    assert math.isnan(compile_model(model(rule)).problem.evaluate(np.zeros(1))[0])


def test_expr_if_shields_only_its_own_branches():
    m = model(lambda x, y: [-(sqrt(x) ** 2), Expr_if(y > 0, log(y), y) >= -5], x=0, y=-1)
    compiled = compile_model(m)
    gradient, jacobian = compiled.problem.derivatives(compiled.start)
    assert np.isnan(gradient).sum() == 1
    assert jacobian.sum() == 1


class Random:
    """Expressions with fixed Vars, Params, terms that cancel and constants of any size."""

    def __init__(self, seed):
        self.draw = draw = np.random.default_rng(seed)
        self.model = m = pyo.ConcreteModel()
        m.x = pyo.Var(range(2), initialize=lambda *_: float(draw.choice([1, 3, draw.normal()])))
        m.held = pyo.Var(range(2), initialize={0: 1.0, 1: self.constant()})
        m.held.fix()
        m.p = pyo.Param(initialize=self.constant(), mutable=True)
        self.leaves = [*m.x.values(), *m.x.values(), *m.held.values(), m.p]

    def constant(self):
        return float(self.draw.choice([1, -1, 0.7]) * 10.0 ** self.draw.integers(-12, 21))

    def tree(self, depth):
        if not depth:
            return self.leaves[self.draw.integers(len(self.leaves))]
        a, b, c = self.tree(depth - 1), self.tree(self.draw.integers(depth)), self.constant()
        shapes = [
            *(a + b, a - b, a * b, a / b, c * a, a / c, a + c, c * (1 - self.model.held[0]) + a),
            *(a + c * b - c * b, a + c - c, c * (a + b) - c * a, a + log(b) - log(b)),
            *(log(a), sqrt(a), a**2, 2**a, floor(a), pyo.atan(a)),
        ]
        return shapes[self.draw.integers(len(shapes))]


def exact_range(expression):
    """Pyomo's value, and a bound on what any order of the operations could make of it."""
    value = value_or_none(expression)
    if value is None or not getattr(expression, "is_expression_type", bool)():
        return value, 0.0
    parts = [exact_range(each) for each in expression.args]
    operands, error = [part[0] for part in parts], 4e-16 * abs(value)
    if isinstance(expression, pyo.expr.SumExpression):
        return value, sum(e + 4e-16 * len(parts) * abs(v) for v, e in parts)
    for k, (operand, spread) in enumerate(parts):
        moved = []
        for end in (operand - 2 * spread, operand + 2 * spread):
            try:
                moved.append(
                    abs(
                        expression._apply_operation([*operands[:k], end, *operands[k + 1 :]])
                        - value
                    )
                )
            except (ArithmeticError, ValueError):
                moved.append(math.inf)
        error += math.inf if 0 < spread >= abs(operand) / 2 else max(moved)
    return value, error


def cases(seed, count):
    for k in range(count):
        random = Random([seed, k])
        m = random.model
        m.o = pyo.Objective(expr=random.tree(3) + m.x[0])
        yield m


def test_values_and_domains_are_pyomos():
    compared = undefined = 0
    for m in cases(0, 600):
        expected, error = exact_range(m.o.expr)
        try:
            compiled = compile_model(m)
            ours = compiled.problem.evaluate(compiled.start)[0]
        except InvalidValueError:
            ours = math.nan
        if expected is None:
            # Only rounding, or a constant factor of zero, may put it back in the domain.
            assert not math.isfinite(ours) or is_fragile(m.o.expr), m.o.expr
            undefined += not math.isfinite(ours)
        elif not is_fragile(m.o.expr):
            assert ours == approx(expected, abs=4 * error, rel=1e-13), m.o.expr
            compared += 1
    assert compared > 200
    assert undefined > 50


def is_fragile(expression):
    if not getattr(expression, "is_expression_type", bool)():
        return False
    value, error = exact_range(expression)
    is_zero_factor = isinstance(expression, pyo.expr.ProductExpression) and any(
        pyo.is_fixed(each) and value_or_none(each) == 0 for each in expression.args
    )
    return (
        is_zero_factor
        or (value is not None and error > abs(value) / 2)
        or any(map(is_fragile, expression.args))
    )


def test_no_proof_against_a_planted_point():
    planted = 0
    for m in cases(1, 600):
        if (value := value_or_none(m.o.expr)) is not None and abs(value) < 1e100:
            m.c = pyo.Constraint(expr=m.o.expr == value)
            for x in m.x.values():
                x.bounds = x.value, x.value
            problem = compile_model(m, objective=False).problem
            assert tightened(widened(problem, 1e-6), NEVER) is not None, m.c.expr
            assert not linear_part_infeasible(problem, 1e-6), m.c.expr
            planted += 1
    assert planted > 300


DEEP = """
import resource, pyomo.environ as pyo, pyomo_cc
m, e = pyo.ConcreteModel(), 0
m.y = pyo.Var(range(12_000))
for y in m.y.values():
    e = pyo.sin(e + y)
m.o = pyo.Objective(expr=e)
resource.setrlimit(resource.RLIMIT_AS, (2_000_000_000, 2_000_000_000))
pyo.SolverFactory("cc_ipopt").solve(m)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_what_does_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    errors = subprocess.run([sys.executable, "-c", DEEP], capture_output=True, text=True).stderr
    assert "a Var and a defining Constraint" in errors.splitlines()[-1]
