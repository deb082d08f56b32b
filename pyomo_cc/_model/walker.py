"""Walk Pyomo expression trees, without recursion, into affine forms over graph nodes.

A *task* adds `scale * expression` to a form. Sums and constant factors pass the same form down.
A nonlinear operator first queues a task for each argument, each into a new form, and a last
task that makes the node from them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as pyomo_expr

from .._problem.operators import FUNCTIONS
from .algebra import POWERS, Algebra, accumulate, constant_of, product_key
from .builder import ONE, Builder, Form, NotANumber
from .constants import fixed_value, number
from .externals import Externals

Task = Callable[[Any, float, Form], None]
Rule = Callable[..., Form]

_Monomial = pyomo_expr.MonomialTermExpression


class Unsupported(ValueError):
    """An operator that Ipopt cannot take."""


class Walker:
    def __init__(self, builder: Builder) -> None:
        self.variables: list[Any] = []
        self._builder = builder
        self._algebra = Algebra(builder)
        self._externals = Externals()
        self._ids: dict[int, int] = {}  # of the free Vars, by `id`
        self._forms: dict[int, Form] = {}  # of compound subexpressions, by `id`
        self._named: set[int] = set()
        self._alive: list[Any] = []  # keeps those `id`s from being used again
        self._stack: list[tuple[Task, Any, float, Form]] = []
        self._tasks = _Dispatch(self._task_for)

    def add(self, expression: Any, scale: float, form: Form) -> None:
        """Add `scale * expression` to the form."""
        stack = self._stack
        self._tasks[expression.__class__](expression, scale, form)
        while stack:
            task, expression, scale, form = stack.pop()
            task(expression, scale, form)

    def _task_for(self, example: type) -> Task:
        if example in native_numeric_types or example is bool:
            return self._constant
        if issubclass(example, pyomo_expr.ExternalFunctionExpression):
            return self._external
        if issubclass(example, pyomo_expr.base.NPV_Mixin):
            return self._constant
        for kind, task in (
            (pyomo_expr.SumExpression, self._sum),
            (pyomo_expr.ProductExpression, self._product),
            (pyomo_expr.DivisionExpression, self._division),
            (pyomo_expr.PowExpression, self._power),
            (pyomo_expr.NegationExpression, self._negation),
            (pyomo_expr.UnaryFunctionExpression, self._function),
            (pyomo_expr.Expr_ifExpression, self._conditional),
            (pyomo_expr.InequalityExpression, self._comparison),
            (pyomo_expr.RangedExpression, self._comparison),
            (pyomo_expr.EqualityExpression, self._comparison),
        ):
            if issubclass(example, kind):
                return task
        return self._other

    def _other(self, item: Any, scale: float, form: Form) -> None:
        """Components have no common base classes across Pyomo's two APIs, so ask the first one."""
        task: Task
        if not hasattr(item, "is_variable_type"):
            task = self._constant
        elif item.is_variable_type():
            task = self._variable
        elif item.is_named_expression_type():
            task = self._named_expression
        elif item.is_expression_type():
            raise Unsupported(type(item).__name__)
        else:
            task = self._constant
        self._tasks[item.__class__] = task
        task(item, scale, form)

    def _queue(self, expression: Any, scale: float, form: Form) -> None:
        self._stack.append((self._tasks[expression.__class__], expression, scale, form))

    # Leaves and linear operators

    def _constant(self, item: Any, scale: float, form: Form) -> None:
        form[ONE] = form.get(ONE, 0.0) + scale * number(item)

    def _variable(self, variable: Any, scale: float, form: Form) -> None:
        found = self._ids.get(id(variable))
        if found is None:
            if variable.fixed:
                form[ONE] = form.get(ONE, 0.0) + scale * fixed_value(variable)
                return
            found = self._ids[id(variable)] = self._builder.variable()
            self.variables.append(variable)
        form[found] = form.get(found, 0.0) + scale

    def _sum(self, expression: Any, scale: float, form: Form) -> None:
        ids, tasks, later = self._ids, self._tasks, []
        for term in expression.args:
            factor = scale
            if term.__class__ is _Monomial:
                coefficient, term = term.args
                factor *= coefficient if coefficient.__class__ is float else number(coefficient)
            found = ids.get(id(term))
            if found is not None:
                form[found] = form.get(found, 0.0) + factor
            elif factor:
                later.append((tasks[term.__class__], term, factor, form))
        later.reverse()
        self._stack += later

    def _negation(self, expression: Any, scale: float, form: Form) -> None:
        self._queue(expression.args[0], -scale, form)

    def _named_expression(self, named: Any, scale: float, form: Form) -> None:
        # The first use flows into its parent, so a chain of running sums stays linear in size.
        if id(named) in self._named:
            self._apply(named, self._algebra.share, (named.expr,), scale, form)
        else:
            self._named.add(id(named))
            self._alive.append(named)
            self._queue(named.expr, scale, form)

    def _fixed(self, item: Any) -> float | None:
        """The item's value, if it is plainly constant without walking it."""
        task = self._tasks[item.__class__]
        if task == self._constant:
            return number(item)
        if task == self._variable and item.fixed:
            return fixed_value(item)
        return None

    # Nonlinear operators: shortcuts for bare variables and constant operands come first

    def _product(self, expression: Any, scale: float, form: Form) -> None:
        left, right = operands = expression.args
        a, b = self._ids.get(id(left)), self._ids.get(id(right))
        if a is not None and b is not None:
            node = self._builder.node(product_key(a, b))
            form[node] = form.get(node, 0.0) + scale
        elif a is None and (factor := self._fixed(left)) is not None:
            if factor:
                self._queue(right, scale * factor, form)
        elif b is None and (factor := self._fixed(right)) is not None:
            if factor:
                self._queue(left, scale * factor, form)
        else:
            self._apply(expression, self._algebra.multiply, operands, scale, form)

    def _division(self, expression: Any, scale: float, form: Form) -> None:
        numerator, denominator = operands = expression.args
        divisor = self._fixed(denominator)
        if divisor is None:
            self._apply(expression, self._algebra.divide, operands, scale, form)
        elif divisor:
            self._queue(numerator, scale / divisor, form)
        else:
            raise NotANumber

    def _power(self, expression: Any, scale: float, form: Form) -> None:
        base, exponent = operands = expression.args
        if exponent.__class__ in native_numeric_types and exponent in POWERS:
            self._unary(expression, POWERS[exponent], base, scale, form)
        else:
            self._apply(expression, self._algebra.power, operands, scale, form)

    def _function(self, expression: Any, scale: float, form: Form) -> None:
        name = expression.getname()
        if name not in FUNCTIONS:
            raise Unsupported(name)
        self._unary(expression, name, expression.args[0], scale, form)

    def _unary(self, expression: Any, name: str, operand: Any, scale: float, form: Form) -> None:
        found = self._ids.get(id(operand))
        if found is None:
            self._apply(expression, self._algebra.call, (operand,), scale, form, name)
        else:
            node = self._builder.node((name, found))
            form[node] = form.get(node, 0.0) + scale

    def _conditional(self, expression: Any, scale: float, form: Form) -> None:
        # The condition goes first: if it is constant, the other branch may be anything at all.
        condition: Form = {}
        self._stack.append((self._branch, (expression, condition), scale, form))
        self._queue(expression.args[0], 1.0, condition)

    def _branch(self, pending: tuple[Any, Form], scale: float, form: Form) -> None:
        expression, condition = pending
        holds = constant_of(condition)
        if holds is None:
            self._apply(
                expression, self._algebra.choose, expression.args[1:], scale, form, condition
            )
        else:
            self._queue(expression.args[1 if holds else 2], scale, form)

    def _comparison(self, expression: Any, scale: float, form: Form) -> None:
        self._apply(expression, self._algebra.compare, expression.args, scale, form, expression)

    def _external(self, expression: Any, scale: float, form: Form) -> None:
        operands = self._externals.numeric_arguments(expression)
        self._apply(expression, self._call_external, operands, scale, form, expression)

    def _call_external(self, expression: Any, *arguments: Form) -> Form:
        varying = tuple(k for k, form in enumerate(arguments) if constant_of(form) is None)
        operator = self._externals.operator(expression, varying)
        if not varying:
            return {ONE: operator.value(*(form.get(ONE, 0.0) for form in arguments))}
        return self._algebra.node(operator, *arguments)

    def _apply(
        self,
        expression: Any,
        rule: Rule,
        operands: Sequence[Any],
        scale: float,
        form: Form,
        *context: Any,
    ) -> None:
        """Add `scale * rule(*context, *forms of the operands)`, working that out only once."""
        known = self._forms.get(id(expression))
        if known is not None:
            accumulate(known, scale, form)
            return
        stack, arguments = self._stack, list(context)
        stack.append((self._finish, (expression, rule, arguments), scale, form))
        for operand in operands:
            found = self._ids.get(id(operand))
            if found is None:
                argument: Form = {}
                arguments.append(argument)
                stack.append((self._tasks[operand.__class__], operand, 1.0, argument))
            else:
                arguments.append({found: 1.0})

    def _finish(self, pending: tuple[Any, Rule, list[Any]], scale: float, form: Form) -> None:
        expression, rule, arguments = pending
        result = self._forms[id(expression)] = rule(*arguments)
        self._alive.append(expression)
        accumulate(result, scale, form)


class _Dispatch(dict[type, Task]):
    def __init__(self, find: Callable[[type], Task]) -> None:
        self._find = find

    def __missing__(self, kind: type) -> Task:
        self[kind] = task = self._find(kind)
        return task
