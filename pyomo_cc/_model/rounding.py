"""What folding has rounded in the row being compiled. Proofs must allow for it.

They allow for an error that is small beside a row's own numbers anyway. So only terms that
cancel, and leave the row with smaller numbers than were rounded, are counted here.
"""

from __future__ import annotations

from math import fsum, inf, isfinite

from .._problem.problem import TERM_ERROR
from .tape import one_step

CANCELS = 1e-2  # the share of a term that is left of it
_UNSEEN = 1e-10  # an error inside a function that no tolerance could notice


class Rounding:
    def __init__(self) -> None:
        self.error = 0.0  # infinite if it is not known

    def note(self, error: float, outermost: bool) -> None:
        """An error in the row's own constant, or in any other of its numbers."""
        self.error += _seen(error, outermost)

    def note_term(self, total: float, term: float, scale: float, outermost: bool) -> None:
        """A term has been added to make this total."""
        is_plain = total.__class__ is float and term.__class__ is float  # and so on no tape
        if not is_plain or abs(total) < CANCELS * abs(term):
            self.error += _of_term(total, term, scale, outermost)

    def note_sum(self, a: float, b: float) -> None:
        self.error += _of_sum(a, b)


def _seen(error: float, outermost: bool) -> float:
    return abs(error) if outermost else inf if abs(error) > _UNSEEN else 0.0


@one_step
def _of_term(total: float, term: float, scale: float, outermost: bool) -> float:
    return _seen(TERM_ERROR * scale * term, outermost) if abs(total) < CANCELS * abs(term) else 0.0


@one_step
def _of_sum(a: float, b: float) -> float:
    """What an addition loses is known exactly, and what it uncovers is not."""
    if not isfinite(total := a + b):
        return 0.0
    return abs(fsum((a, b, -total))) + TERM_ERROR * abs(b) * (0 < abs(total) < CANCELS * abs(b))
