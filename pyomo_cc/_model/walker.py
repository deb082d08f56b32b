"""Walk Pyomo expression trees, without recursion, into affine forms over graph nodes.

A *task* adds `scale * expression` to a form. Sums and constant factors pass the same form down.
A nonlinear operator first queues a task for each argument, each into a new form, and a last
task that makes the node from them.

Whatever is read of an expression here must be part of its `Outline`, or come through the `Reader`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from math import inf, isnan, nan
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as pyomo_expr

from .._problem.operators import FUNCTIONS
from .algebra import POWERS, Algebra, constant_of, product_key
from .builder import ONE, Builder, Form, NotANumber
from .constants import Reader
from .externals import Externals
from .literal import Constancy, LiteralAlgebra
from .rounding import Rounding

Task = Callable[[Any, float, Form], None]
Rule = Callable[..., Form]

_Monomial = pyomo_expr.MonomialTermExpression
# The operand that holds a Var, as people write these operators.
_LAST_VARIES = {_Monomial, pyomo_expr.ProductExpression}
_FIRST_VARIES = {
    *(pyomo_expr.SumExpression, pyomo_expr.LinearExpression, pyomo_expr.NegationExpression),
    *(pyomo_expr.PowExpression, pyomo_expr.DivisionExpression, pyomo_expr.UnaryFunctionExpression),
}
_GLANCE = 8  # levels


class Unsupported(ValueError):
    """An operator that Ipopt cannot take."""


class Walker:
    def __init__(self, builder: Builder, reader: Reader) -> None:
        self._number, self._fixed_value = self._reader = reader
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
        self._constant_task, self._variable_task = self._constant, self._variable
        self._sum_task = self._sum
        self.rounding = Rounding()
        self._row: Form = {}
        self._blurred: set[int] = set()  # the subexpressions that may hold an unknown error
        self._is_constant = Constancy()

    def add(self, expression: Any, scale: float, form: Form) -> None:
        """Add `scale * expression` to the form."""
        stack, self._row = self._stack, form
        self._tasks[expression.__class__](expression, scale, form)
        while stack:
            task, expression, scale, form = stack.pop()
            task(expression, scale, form)

    def close(self) -> None:
        """Its tasks refer to it, so only a slow pass of the collector would free all it holds."""
        if literal := vars(self).get("_literal"):
            literal.close()
        vars(self).clear()

    def _task_for(self, example: type) -> Task:
        if example in native_numeric_types or example is bool:
            return self._constant_task
        if issubclass(example, pyomo_expr.ExternalFunctionExpression):
            return self._external
        if issubclass(example, pyomo_expr.base.NPV_Mixin):
            return self._constant_task
        for kind, task in (
            (pyomo_expr.SumExpression, self._sum_task),
            (pyomo_expr.ProductExpression, self._product),
            (pyomo_expr.DivisionExpression, self._division),
            (pyomo_expr.PowExpression, self._power),
            (pyomo_expr.NegationExpression, self._negation),
            (pyomo_expr.UnaryFunctionExpression, self._function),
            (pyomo_expr.Expr_ifExpression, self._conditional),
            (pyomo_expr.InequalityExpression, self._step),
            (pyomo_expr.RangedExpression, self._step),
            (pyomo_expr.EqualityExpression, self._step),
        ):
            if issubclass(example, kind):
                return task
        return self._other

    def _other(self, item: Any, scale: float, form: Form) -> None:
        """Components have no common base classes across Pyomo's two APIs, so ask the first one."""
        task: Task
        if not hasattr(item, "is_variable_type"):
            task = self._constant_task
        elif item.is_variable_type():
            task = self._variable_task
        elif item.is_named_expression_type():
            task = self._named_expression
        elif item.is_expression_type():
            raise Unsupported(type(item).__name__)
        else:
            task = self._constant_task
        self._tasks[item.__class__] = task
        task(item, scale, form)

    def _queue(self, expression: Any, scale: float, form: Form) -> None:
        self._stack.append((self._tasks[expression.__class__], expression, scale, form))

    # Leaves and linear operators

    def _constant(self, item: Any, scale: float, form: Form) -> None:
        self._add_term(ONE, scale * self._number(item), form)

    def _add_term(self, term: int, amount: float, form: Form) -> None:
        """Two terms that cancel leave their rounding, and their domain."""
        if term not in form:
            form[term] = amount
            return
        form[term] = total = form[term] + amount
        self.rounding.note_term(total, amount, 1.0, term == ONE and form is self._row)
        if term != ONE and not total and amount:
            form.update(self._algebra.vanishing({term: 1.0}))

    def _add_form(self, source: Form, scale: float, form: Form) -> None:
        for term, coefficient in source.items():
            if term in form:
                self._add_term(term, scale * coefficient, form)
            else:
                form[term] = scale * coefficient

    def _variable(self, variable: Any, scale: float, form: Form) -> None:
        found = self._ids.get(id(variable))
        if found is None:
            if variable.fixed:
                self._add_term(ONE, scale * self._fixed_value(variable), form)
                return
            found = self._new_variable(variable)
        self._add_term(found, scale, form)

    def _new_variable(self, variable: Any) -> int:
        found = self._ids[id(variable)] = self._builder.variable()
        self.variables.append(variable)
        return found

    def _sum(self, expression: Any, scale: float, form: Form) -> None:
        ids, tasks = self._ids, self._tasks
        later: list[tuple[Task, Any, float, Form]] = []
        constant, varies = None, False
        for term in expression.args:
            factor = 1.0
            if term.__class__ is _Monomial:
                coefficient, term = term.args
                factor = (
                    coefficient if coefficient.__class__ is float else self._number(coefficient)
                )
                if not factor:
                    continue
            found = ids.get(id(term))
            if found is not None:
                varies = True
                if found in form:
                    self._add_term(found, scale * factor, form)
                else:
                    form[found] = scale * factor
                continue
            task = tasks[term.__class__]
            if task is self._constant_task:
                amount = self._number(term)
            elif task is self._variable_task and term.fixed:
                amount = factor * self._fixed_value(term)
            elif task is self._variable_task and not later:
                form[self._new_variable(term)], varies = scale * factor, True
                continue
            else:
                varies = varies or task is self._variable_task
                later.append((task, term, scale * factor, form))
                continue
            # The bracket's own constants are added up before they are scaled.
            if constant is None:
                constant = amount
            else:
                constant += amount
                self.rounding.note_term(constant, amount, scale, form is self._row)
        if (
            later
            and not (varies or self._ends_in_a_variable(later[-1][1]))
            and self._is_constant(expression)
        ):
            self._bracket(expression, scale, form)
            return
        if constant:
            self._add_term(ONE, scale * constant, form)
        if later:
            later.reverse()
            self._stack += later

    def _ends_in_a_variable(self, item: Any) -> bool:
        """A short look down one branch, which shows that most expressions are not constant."""
        for _ in range(_GLANCE):
            if item.__class__ in _LAST_VARIES:
                item = item.args[-1]
            elif item.__class__ in _FIRST_VARIES and (operands := item.args):
                item = operands[0]
            else:
                return self._tasks[item.__class__] is self._variable_task and not item.fixed
        return False

    def _bracket(self, expression: Any, scale: float, form: Form) -> None:
        """A sum of constants, some of them compound."""
        literal = self._literal
        literal.rounding.error = 0.0
        value = literal.form_of(expression).get(ONE, 0.0)
        self.rounding.note(scale * literal.rounding.error, form is self._row)
        self._add_term(ONE, scale * value, form)

    @cached_property
    def _literal(self) -> _LiteralWalker:
        return _LiteralWalker(self)

    def _step(self, expression: Any, scale: float, form: Form) -> None:
        self._add_form(self._literal.form_of(expression), scale, form)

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
        if task is self._constant_task:
            return self._number(item)
        if task is self._variable_task and item.fixed:
            return self._fixed_value(item)
        return None

    # Nonlinear operators: shortcuts for bare variables and constant operands come first

    def _product(self, expression: Any, scale: float, form: Form) -> None:
        left, right = operands = expression.args
        a, b = self._ids.get(id(left)), self._ids.get(id(right))
        if a is not None and b is not None:
            node = self._builder.node(product_key(a, b))
            self._add_term(node, scale, form)
        elif a is None and (factor := self._fixed(left)) is not None:
            if factor:
                self._stack.append((self._tasks[right.__class__], right, scale * factor, form))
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
        elif divisor and (dividend := self._fixed(numerator)) is not None:
            self._add_term(ONE, scale * (dividend / divisor), form)
        elif divisor:
            self._queue(numerator, scale / divisor, form)
        else:
            form[ONE] = nan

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
        if name in ("floor", "ceil"):
            self._step(expression, scale, form)
        else:
            self._unary(expression, name, expression.args[0], scale, form)

    def _unary(self, expression: Any, name: str, operand: Any, scale: float, form: Form) -> None:
        found = self._ids.get(id(operand))
        if found is None:
            task = self._tasks[operand.__class__]
            if task is self._variable_task and not operand.fixed:
                found = self._new_variable(operand)
            elif task is self._sum_task and id(expression) not in self._forms:
                argument: Form = {}
                pending = expression, self._algebra.call, (name, argument)
                self._stack.append((self._finish, pending, scale, form))
                task(operand, 1.0, argument)
                return
            else:
                self._apply(expression, self._algebra.call, (operand,), scale, form, name)
                return
        node = self._builder.node((name, found))
        if node in form:
            self._add_term(node, scale, form)
        else:
            form[node] = scale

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
        elif isnan(holds):
            form[ONE] = nan
        else:
            self._queue(expression.args[1 if holds else 2], scale, form)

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
            if self._blurred and id(expression) in self._blurred:
                self.rounding.error = inf
            self._add_form(known, scale, form)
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
        try:
            result = rule(*arguments)
        except NotANumber:  # a zero factor may yet remove it
            result = {ONE: nan}
        self._forms[id(expression)] = result
        self._alive.append(expression)
        if self.rounding.error == inf:
            self._blurred.add(id(expression))
        for term, coefficient in result.items():  # as `_add_form`, which is a call too many here
            if term in form:
                self._add_term(term, scale * coefficient, form)
            else:
                form[term] = scale * coefficient


class _LiteralWalker(Walker):
    """It passes no factor down, so each operator gets its operands as Pyomo computes them."""

    _algebra: LiteralAlgebra

    def __init__(self, outer: Walker) -> None:
        super().__init__(outer._builder, outer._reader)
        self.variables, self._ids, self._externals = outer.variables, outer._ids, outer._externals
        self._algebra = LiteralAlgebra(outer._builder, self.rounding)

    def form_of(self, expression: Any) -> Form:
        form: Form = {}
        self.add(expression, 1.0, form)
        return form

    def _sum(self, expression: Any, scale: float, form: Form) -> None:
        self._apply(expression, self._algebra.add, expression.args, scale, form)

    def _negation(self, expression: Any, scale: float, form: Form) -> None:
        self._apply(expression, self._algebra.negate, expression.args, scale, form)

    def _named_expression(self, named: Any, scale: float, form: Form) -> None:
        self._apply(named, dict, (named.expr,), scale, form)

    def _product(self, expression: Any, scale: float, form: Form) -> None:
        self._apply(expression, self._algebra.multiply, expression.args, scale, form)

    def _division(self, expression: Any, scale: float, form: Form) -> None:
        self._apply(expression, self._algebra.divide, expression.args, scale, form)

    def _power(self, expression: Any, scale: float, form: Form) -> None:
        self._apply(expression, self._algebra.power, expression.args, scale, form)

    def _step(self, expression: Any, scale: float, form: Form) -> None:
        if isinstance(expression, pyomo_expr.UnaryFunctionExpression):
            self._unary(expression, expression.getname(), expression.args[0], scale, form)
        else:
            self._apply(expression, self._algebra.compare, expression.args, scale, form, expression)


class _Dispatch(dict[type, Task]):
    def __init__(self, find: Callable[[type], Task]) -> None:
        self._find = find

    def __missing__(self, kind: type) -> Task:
        self[kind] = task = self._find(kind)
        return task
