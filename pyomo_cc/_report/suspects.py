"""The suspects of a result, worked out when they are first wanted."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from .._analysis.suspects.investigation import PRINTED, Findings
from .._analysis.suspects.suspect import Suspect
from .display import Block, Numbered


class Suspects:
    def __init__(self, investigate: Callable[[bool], Findings] = lambda _: Findings()) -> None:
        """Its argument says whether to be brief."""
        self._investigate = investigate
        self._full: Findings | None = None

    def all(self) -> tuple[Suspect, ...]:
        findings = self._full or self._investigate(False)
        if findings.change:
            raise RuntimeError(
                f"The model has changed since this result: {findings.change}. Undo that, or solve "
                "or check it again, to get its suspects."
            )
        self._full = findings
        return findings.suspects

    def blocks(self) -> list[Block]:
        try:
            findings = self._full or self._brief
        except Exception as error:  # as from an external function; the rest must still be printed
            return [f"The search for suspects failed ({type(error).__name__}: {error})."]
        if findings.change:
            del self._brief  # the change may yet be undone
            return [f"No suspects were looked for, since {findings.change} in the meantime."]
        blocks: list[Block] = []
        if first := findings.suspects[:PRINTED]:
            more = " (.suspects has them all)" if len(first) == PRINTED else ""
            blocks += [f"Suspects, likeliest first{more}:", Numbered([s.advice for s in first])]
        if findings.stopped_short and len(first) < PRINTED:
            further = "" if self._full else "; .suspects searches further"
            blocks.append(f"The search for suspects stopped short{further}.")
        return blocks

    @cached_property
    def _brief(self) -> Findings:
        return self._investigate(True)
