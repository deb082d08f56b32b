"""Read option values as people type them. A refusal says what was expected."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Any

Parser = Callable[[Any], Any]

_TRUTH = {"yes": True, "y": True, "true": True, "on": True, "1": True, "1.0": True} | {
    "no": False, "n": False, "false": False, "off": False, "0": False, "0.0": False,
}  # fmt: skip


def text(value: Any) -> str:
    return str(value).strip().strip("'\"").strip()


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A sentence with the nearest known word, or nothing."""
    spellings = {name.lower(): name for name in known}
    near = get_close_matches(word.lower(), spellings, 1, cutoff)
    return f" Did you mean '{spellings[near[0]]}'?" if near else ""


def real(value: Any) -> float:
    try:
        # Ipopt's option files allow Fortran's exponent letter.
        number = float(text(value).lower().replace("d", "e") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number) or isinstance(value, bool):
        raise ValueError("Expected a number, such as 0.5 or 1e-6.")
    return number


def whole(value: Any) -> int:
    try:
        return int(text(value))
    except ValueError:
        pass
    try:
        if (number := real(value)).is_integer():
            return int(number)
    except ValueError:
        pass
    raise ValueError("Expected a whole number.")


def flag(value: Any) -> bool:
    try:
        return _TRUTH[text(value).lower()]
    except KeyError:
        raise ValueError("Expected yes or no.") from None


def at_least(parse: Parser, least: float) -> Parser:
    def parser(value: Any) -> Any:
        if (number := parse(value)) < least:
            raise ValueError(f"Expected at least {least}.")
        return number

    return parser


def seconds(value: Any) -> float | None:
    if is_none(value):
        return None
    if (number := real(value)) <= 0:
        raise ValueError("Expected a positive number of seconds, or none.")
    return number


def is_none(value: Any) -> bool:
    return value is None or (isinstance(value, str) and text(value).lower() == "none")


def choice(*choices: str) -> Parser:
    def parser(value: Any) -> str:
        word = text(value).lower()
        if word not in choices:
            raise ValueError(f"Expected one of {', '.join(choices)}.{suggestion(word, choices)}")
        return word

    return parser
