"""Send the log to wherever the caller asked for it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any


@contextmanager
def open_log(tee: Any, *paths: Any) -> Iterator[Callable[[str], None] | None]:
    """A function that writes to the screen and to each file at once; None if there is neither."""
    with ExitStack() as stack:
        streams = [
            stack.enter_context(open(path, "w", encoding="utf-8")) for path in paths if path
        ] + ([sys.stdout] if tee else [])

        def write(text: str) -> None:
            for stream in streams:
                stream.write(text)
                stream.flush()

        yield write if streams else None
