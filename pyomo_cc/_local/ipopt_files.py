"""File names as Ipopt takes them, and a file for it to write its log to."""

from __future__ import annotations

import ctypes
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_PATH = 32768
_CHUNK = 1 << 16


def encoded(text: str) -> bytes:
    """Ipopt hands names to `fopen` and the like, which on Windows read the system's code page."""
    if sys.platform != "win32":
        return os.fsencode(text)
    try:
        return text.encode("mbcs")
    except UnicodeEncodeError:
        pass
    short = ctypes.create_unicode_buffer(_LONGEST_PATH)  # the DOS name, where the drive keeps one
    is_found = ctypes.windll.kernel32.GetShortPathNameW(text, short, _LONGEST_PATH)
    return (short.value if is_found else text).encode("mbcs")


def can_be_named(path: str) -> bool:
    try:
        encoded(path)
    except UnicodeEncodeError:
        return False
    return True


class LogFile:
    def __init__(self, descriptor: int, path: str) -> None:
        self._descriptor, self.path = descriptor, path

    def news(self) -> str:
        """What has been written since the last call."""
        data = b"".join(iter(lambda: os.read(self._descriptor, _CHUNK), b""))
        encoding = "mbcs" if sys.platform == "win32" else "utf-8"
        return data.decode(encoding, errors="replace").replace("\r", "")


@contextmanager
def log_file() -> Iterator[LogFile]:
    """In memory where the system offers that, since every solve keeps its log."""
    if in_memory := hasattr(os, "memfd_create") and os.path.isdir("/proc/self/fd"):
        descriptor = os.memfd_create("ipopt.log")
        path = f"/proc/self/fd/{descriptor}"
    else:
        descriptor, path = _temporary_file()
    try:
        yield LogFile(descriptor, path)
    finally:
        os.close(descriptor)
        if not in_memory:
            os.unlink(path)


def _temporary_file() -> tuple[int, str]:
    """Windows's shared folders serve an account whose own folder Ipopt cannot name."""
    shared = filter(None, map(os.environ.get, ("PUBLIC", "PROGRAMDATA")))
    for folder in (tempfile.gettempdir(), *shared):
        try:
            descriptor, path = tempfile.mkstemp(prefix="pyomo_cc_", dir=folder)
        except OSError:
            continue
        if can_be_named(path):
            return descriptor, path
        os.close(descriptor)
        os.unlink(path)
    raise OSError(
        f"Ipopt cannot write its log in '{tempfile.gettempdir()}'. Set the environment variable "
        "TMPDIR to a folder that can be written to, with only ASCII characters in its path."
    )
