"""The names of Constraint Consensus variants."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import product
from typing import Any

from .parsers import is_none, suggestion, text

_RULES = {name.lower(): name for name in ("Basic", "SUM", "FDfar", "DBavg", "DBmax")}
_NAME = re.compile(rf"([lq])_({'|'.join(_RULES)})(?:_a_0*([1-9]\d*))?(?:_([qn]))?")
_GRAMMAR = (
    "<L or Q>_<Basic, SUM, FDfar, DBavg or DBmax>[_A_<period>], with _q or _n last for Q, or none"
)


@dataclass(frozen=True)
class Variant:
    rule: str
    period: int | None = None  # of augmentation
    quadratic: str | None = None  # second-order vectors on "q"uadratic or all "n"onlinear rows

    def __str__(self) -> str:
        parts = ["Q" if self.quadratic else "L", self.rule]
        parts += [f"A_{self.period}"] if self.period else []
        return "_".join(parts + ([self.quadratic] if self.quadratic else []))


def parse_variant(value: Any) -> Variant | None:
    if is_none(value):
        return None
    name = text(value)
    match = _NAME.fullmatch(name.lower())
    if match and (match[1] == "q") == bool(match[4]):
        return Variant(_RULES[match[2]], int(match[3]) if match[3] else None, match[4])
    period = int(digits[0]) if (digits := re.search(r"[1-9]\d*", name)) else 3
    known = product(_RULES.values(), (None, period), (None, "q", "n"))
    nearest = suggestion(name, ["none", *(str(Variant(*parts)) for parts in known)], cutoff=0)
    raise ValueError(f"Expected {_GRAMMAR}.{nearest}")
