"""Print a result in a terminal and in a notebook, from one description of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

_MOST_ROWS = 30


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def cells(self) -> list[list[str]]:
        cells = [[*self.header], *([*map(_cell, row)] for row in self.rows[:_MOST_ROWS])]
        if len(self.rows) > _MOST_ROWS:
            cells.append([f"({len(self.rows) - _MOST_ROWS} more)", *[""] * (len(self.header) - 1)])
        return cells

    def text(self) -> str:
        cells = self.cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join(("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells)

    def html(self) -> str:
        header, *rows = self.cells()
        lines = [_html_row("th", header), *(_html_row("td", row) for row in rows)]
        return f"<table>{''.join(lines)}</table>"


@dataclass(frozen=True)
class Numbered:
    items: Sequence[str]

    def text(self) -> str:
        return "\n".join(f"  {k}. {item}" for k, item in enumerate(self.items, 1))

    def html(self) -> str:
        return f"<ol>{''.join(f'<li>{escape(item)}</li>' for item in self.items)}</ol>"


Block = str | Table | Numbered


class Printable(ABC):
    """Subclasses are dataclasses with `repr=False`."""

    @abstractmethod
    def _blocks(self) -> list[Block]:
        """Paragraphs, tables and lists, as plain text."""

    def __repr__(self) -> str:
        return "\n".join(part if isinstance(part, str) else part.text() for part in self._blocks())

    def _repr_html_(self) -> str:
        parts = (f"<p>{escape(p)}</p>" if isinstance(p, str) else p.html() for p in self._blocks())
        # The classes stop Jupyter from reading a "$" in a name as the start of a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def counted(count: int, noun: str) -> str:
    plural = "es" if noun.endswith("ch") else "s"
    return f"{count:,} {noun}{'' if count == 1 else plural}"


def violation_text(violation: float) -> str:
    return f"{violation:.3g}" if violation < float("inf") else "undefined"


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
