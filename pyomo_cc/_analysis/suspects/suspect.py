"""A lead to a mistake in the model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False, repr=False)
class Suspect:
    """`value` is what the first component would have to be. The model was solved with it."""

    kind: str
    components: tuple[Any, ...]  # the worst first
    advice: str
    value: float | None = None

    def __repr__(self) -> str:
        return f"Suspect ({self.kind}): {self.advice}"


def shown(number: float) -> str:
    return f"{number + 0.0:,.7g}"


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))
