"""Build Pyomo models from the JuMP scripts of MINLPLib.jl, which state one scalar row a line."""

from __future__ import annotations

import math
import re
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

_OBJECTIVE = "objvar"
_FUNCTIONS = {"abs": abs} | {
    name: getattr(pyo, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")
}
_TOKEN = re.compile(r"[\d.]+(?:[eE][-+]?\d+)?|\w+(?:\[\d+\])?|\S")
_LIST = re.compile(r"(\w+) *= *(?:Any)?\[(.*)\]")
_VARIABLE = re.compile(
    r"@variable\(m, *(?:(\S+) *<= *)?([A-Za-z]\w*)(?:\[(?:i in |i *= *)?(\w+)\])?"
    r"(?: *([<>])= *([^\s,]+))?\)"
)
_BOUND = re.compile(r"set_?(lower|upper)_?bound\((\S+), *(\S+)\)")
_ROW = re.compile(r"@(?:NL)?constraint\(m, *\w+,(.*?)([<>=])=(.*)\)")
_GOAL = re.compile(r"@(?:NL)?objective\(m, *(Min|Max),(.*)\)")
_IGNORED = re.compile(r"|using JuMP|m *= *(m|Model\(\))|(setvalue|set_start_value)\(.*")


def read_model(text: str, name: str) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name=name)
    model.x, model.c = pyo.VarList(), pyo.ConstraintList()
    lists: dict[str, list[float]] = {}
    symbols: dict[str, Any] = {}
    rows: list[tuple[str, ...]] = []
    goal: tuple[str, ...] = ("Min", "0")
    for line in (each.partition("#")[0].strip() for each in text.splitlines()):
        if match := _ROW.fullmatch(line):
            rows.append(match.groups())
        elif match := _BOUND.fullmatch(line):
            _bound(symbols[match[2]], match[1] == "lower", float(match[3]))
        elif match := _LIST.fullmatch(line):
            lists[match[1]] = [float(each) for each in match[2].split(",")]
        elif match := _VARIABLE.fullmatch(line):
            symbols |= _declared(model, lists, *match.groups())
        elif match := _GOAL.fullmatch(line):
            goal = match.groups()
        elif not _IGNORED.fullmatch(line):
            raise ValueError(f"This line is not understood: {line[:80]}")
    objective = _take_definition(rows, symbols) if goal[1].strip() == _OBJECTIVE else None
    model.objective = pyo.Objective(
        expr=parse(goal[1], symbols) if objective is None else objective,
        sense=pyo.minimize if goal[0] == "Min" else pyo.maximize,
    )
    for left, relation, right in rows:
        body, limit = parse(left, symbols), parse(right, symbols)
        lower, upper = (None if relation == side else limit for side in "<>")
        model.c.add((body, limit) if relation == "=" else (lower, body, upper))
    return model


def _bound(variable: Any, is_lower: bool, value: float) -> None:
    (variable.setlb if is_lower else variable.setub)(value if math.isfinite(value) else None)


def _declared(
    model: Any,
    lists: dict[str, list[float]],
    lower: str | None,
    name: str,
    indices: str | None,
    relation: str | None,
    limit: str | None,
) -> dict[str, Any]:
    symbols = {}
    for index in map(int, lists[indices]) if indices else [0]:
        symbols[f"{name}[{index}]" if indices else name] = variable = model.x.add()
        for is_lower, text in ((True, lower), (relation == ">", limit)):
            if text is not None:
                value = lists[text[:-3]][index - 1] if text.endswith("[i]") else float(text)
                _bound(variable, is_lower, value)
    return symbols


def _take_definition(rows: list[tuple[str, ...]], symbols: dict[str, Any]) -> Any:
    """Remove and solve the equation for `objvar`, if that is its only part in the model."""
    variable, uses = symbols[_OBJECTIVE], [row for row in rows if _OBJECTIVE in row[0]]
    if len(uses) != 1 or uses[0][1] != "=" or variable.bounds != (None, None):
        return None
    left, _, right = uses[0]
    form = generate_standard_repn(parse(left, symbols), quadratic=False)
    if any(each is variable for each in form.nonlinear_vars):
        return None
    terms = zip(form.linear_coefs, form.linear_vars, strict=True)
    factor = sum(coefficient for coefficient, each in terms if each is variable)
    rows.remove(uses[0])
    return (parse(right, symbols) - parse(left, ChainMap({_OBJECTIVE: 0}, symbols))) / factor


def parse(text: str, symbols: Mapping[str, Any]) -> Any:
    """By recursive descent: Python's own compiler overflows on a sum of thousands of terms."""
    tokens = ["", *reversed(_TOKEN.findall(text))]

    def expect(token: str) -> None:
        if (found := tokens.pop()) != token:
            raise ValueError(f"Unexpected {found or 'end'!r} in {text.strip()[:80]}")

    def total() -> Any:
        value = product()
        while tokens[-1] in ("+", "-"):
            value = value + product() if tokens.pop() == "+" else value - product()
        return value

    def product() -> Any:
        value = power()
        while tokens[-1] in ("*", "/"):
            value = value * power() if tokens.pop() == "*" else value / power()
        return value

    def power() -> Any:
        if tokens[-1] in ("+", "-"):
            return power() if tokens.pop() == "+" else -power()
        value = atom()
        if tokens[-1] == "^":
            tokens.pop()
            return value ** power()
        return value

    def atom() -> Any:
        token = tokens.pop()
        if token in _FUNCTIONS:
            return _FUNCTIONS[token](atom())
        if token == "(":
            value = total()
            expect(")")
            return value
        if token in symbols:
            return symbols[token]
        return int(token) if token.isdigit() else float(token)

    value = total()
    expect("")
    return value
