"""What a solver object keeps from one call for the next."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

if TYPE_CHECKING:
    from .kept import Kept

_MODELS = 4  # such as a controller, an estimator and a plant, solved in turn


class Memory:
    """Only ever a saving, so a copy of it is empty. What it has of a model dies with that."""

    def __init__(self) -> None:
        self._models: WeakKeyDictionary[Any, Kept] = WeakKeyDictionary()

    def take(self, model: Any) -> Kept | None:
        """Until it is put back, no other call has it, and a call that raises leaves nothing."""
        try:
            kept = self._models.pop(model, None)
        except TypeError:  # no model, as the compiler will say
            kept = None
        # A component's rule may refer to its model. So, like a report, we hold only the last one's.
        for other in self._all():
            other.recorder.let_go()
        return kept

    def put(self, model: Any, kept: Kept) -> None:
        self._models[model] = kept
        for oldest in self._models.keyrefs()[:-_MODELS]:
            if (other := oldest()) is not None:
                self._models.pop(other, None)

    def _all(self) -> list[Kept]:
        """Safe while another thread solves."""
        models = (each() for each in self._models.keyrefs())
        return [kept for each in models if each is not None and (kept := self._models.get(each))]

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()
