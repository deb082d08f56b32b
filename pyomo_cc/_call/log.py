"""Send the log to wherever the caller asked for it."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

_DEFAULT_LEVEL = 5
_FILE_OPTIONS = "output_file", "file_print_level", "file_append"


@dataclass(frozen=True)
class Destinations:
    tee: bool = False
    logfile: Any = None
    output_file: str | None = None
    append: bool = False  # to the output file
    console_silent: bool = False  # `tee` and `logfile` are Ipopt's console
    file_silent: bool = False
    streams: tuple[Any, ...] = ()  # where `tee` goes, if not to the standard output

    @property
    def console(self) -> list[Any]:
        """`sys.stdout` is None in a program that has no console."""
        return [each for each in self.streams or [sys.stdout] if self.tee and each is not None]

    @property
    def is_screen_only(self) -> bool:
        """A terminal or a notebook, where a line can be drawn again."""
        in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
        is_screen = in_notebook or getattr(sys.stdout, "isatty", bool)()
        return self.console == [sys.stdout] and is_screen and not (self.logfile or self.output_file)


def split_destinations(
    keywords: Mapping[str, Any], options: Mapping[str, Any]
) -> tuple[Destinations, dict[str, Any]]:
    """Where the log goes, and the options with the one `print_level` that serves every place."""
    tee, logfile = bool(keywords.get("tee")), keywords.get("logfile")
    output_file = options.get("output_file")
    console = options.get("print_level", _DEFAULT_LEVEL)
    file = options.get("file_print_level", console)
    rest = {name: value for name, value in options.items() if name not in _FILE_OPTIONS}
    if output_file:
        rest["print_level"] = max(console, file) if tee or logfile else file
    append = options.get("file_append") == "yes"
    return Destinations(tee, logfile, output_file, append, not console, not file), rest


class Log:
    """Writes to the screen and to each file at once, and keeps the text."""

    def __init__(self, streams: list[Any]) -> None:
        self._streams, self._parts = streams, list[str]()

    def __call__(self, text: str) -> None:
        self._parts.append(text)
        for stream in self._streams:
            _write(stream, text)
            stream.flush()

    @property
    def is_shown(self) -> bool:
        return bool(self._streams)

    @property
    def text(self) -> str:
        return "".join(self._parts)


def _write(stream: Any, text: str) -> None:
    """A name that the stream's encoding cannot spell is escaped."""
    try:
        stream.write(text)
    except UnicodeEncodeError:
        encoding = getattr(stream, "encoding", None) or "ascii"
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))


@contextmanager
def open_log(to: Destinations) -> Iterator[Log]:
    files = {
        os.path.realpath(path): (what, mode, silent)
        for what, path, mode, silent in (
            ("logfile", to.logfile, "w", to.console_silent),
            ("output_file", to.output_file, "a" if to.append else "w", to.file_silent),
        )
        if path
    }
    streams = [] if to.console_silent else to.console
    with ExitStack() as stack:
        for path, (what, mode, silent) in files.items():
            try:
                file = stack.enter_context(open(path, mode, encoding="utf-8"))
            except OSError as error:
                message = f"Cannot write the {what} ({error.strerror}). Give another path than"
                raise type(error)(error.errno, message, path) from None
            if not silent:
                streams.append(file)
        yield Log(streams)
