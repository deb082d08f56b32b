"""Call functions in a compiled AMPL library, through the structures of AMPL's `funcadd.h`.

Pyomo's own loader ignores a function's error report and leaves null the services that a library
uses to word it, so a point outside a function's domain could crash the interpreter.
"""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Sequence
from ctypes import POINTER, PYFUNCTYPE, c_char_p, c_double, c_int, c_size_t, c_void_p
from functools import cache, cmp_to_key
from typing import Any

from .._process.signals import held

_ASL_DATE = 20160307
_TAKES_TEXT = 1

# `AmplExports` after its first three members. Most are C's functions under the same name.
_SERVICES = """fprintf printf sprintf vfprintf vsprintf strtod Crypto asl AtExit AtReset Tempmem
    Add_table_handler Private Qsortv StdIn StdOut clearerr fclose fdopen feof ferror fflush fgetc
    fgets fileno fopen fputc fputs fread freopen fscanf fseek ftell fwrite pclose perror popen puts
    rewind scanf setbuf setvbuf sscanf tempnam tmpfile tmpnam ungetc AI getenv Breakfunc Breakarg
    snprintf vsnprintf Addrand Addrandinit""".split()  # noqa: SIM905

_DATA = "asl", "Private", "AI", "Breakarg"  # these point to no function, and get zeroed memory
_STAND_IN_BYTES = 1 << 16


class _Exports(ctypes.Structure):
    _fields_ = (
        *(("StdErr", c_void_p), ("Addfunc", c_void_p), ("ASLdate", ctypes.c_long)),
        *((name, c_void_p) for name in _SERVICES),
    )


class _Arguments(ctypes.Structure):
    _fields_ = (
        *(("n", c_int), ("nr", c_int), ("at", POINTER(c_int))),
        *(("ra", POINTER(c_double)), ("sa", POINTER(c_char_p))),
        *(("derivs", POINTER(c_double)), ("hes", POINTER(c_double))),
        ("dig", POINTER(ctypes.c_byte)),
        *((name, c_void_p) for name in ("funcinfo", "AE", "f", "tva")),
        *(("Errmsg", c_char_p), ("TMI", ctypes.py_object), ("Private", c_void_p)),
        *((name, c_int) for name in ("nin", "nout", "nsin", "nsout")),
    )


# Libraries expect one call at a time, and these prototypes keep the interpreter's lock.
_Function = PYFUNCTYPE(c_double, POINTER(_Arguments))
_Comparison = PYFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p)
_SeedSetter = PYFUNCTYPE(None, c_void_p, ctypes.c_ulong)


class AmplLibrary:
    def __init__(self, path: str) -> None:
        self._functions: dict[str, tuple[Any, int, int, int | None]] = {}
        self._library = ctypes.PyDLL(path)
        self._callbacks: dict[str, Any] = {
            "Addfunc": PYFUNCTYPE(None, c_char_p, _Function, c_int, c_int, c_void_p, c_void_p)(
                lambda name, *entry: self._functions.update({name.decode(): entry[:4]})
            ),
            "Tempmem": PYFUNCTYPE(c_void_p, ctypes.py_object, c_size_t)(_temporary_memory),
            "Addrandinit": PYFUNCTYPE(None, c_void_p, _SeedSetter, c_void_p)(
                lambda _, set_seed, state: set_seed(state, 1)
            ),
            "Qsortv": PYFUNCTYPE(None, c_void_p, c_size_t, c_size_t, _Comparison, c_void_p)(_sort),
            **{name: ctypes.create_string_buffer(_STAND_IN_BYTES) for name in _DATA},
        }
        # What is left does nothing and returns 0.
        self._nothing = PYFUNCTYPE(c_void_p)(lambda: None)
        services = dict.fromkeys(_SERVICES, self._nothing) | _c_services() | self._callbacks
        addresses = {name: ctypes.cast(each, c_void_p) for name, each in services.items()}
        self._exports = _Exports(ASLdate=_ASL_DATE, **addresses)
        held(self._library.funcadd_ASL, ctypes.byref(self._exports))

    @property
    def names(self) -> list[str]:
        return list(self._functions)

    def check_call(self, name: str, count: int, has_text: bool) -> None:
        _, kind, expected, _ = self._functions[name]
        least = expected if expected >= 0 else -expected - 1
        if count < least or count > expected >= 0:
            raise ValueError(f"takes {'at least ' * (expected < 0)}{least} arguments, not {count}")
        if has_text and not kind & _TAKES_TEXT:
            raise ValueError("takes only numbers")

    def call(
        self, name: str, arguments: Sequence[Any], fixed: Sequence[bool], order: int
    ) -> tuple[float, Sequence[float], Sequence[float]]:
        """The value and the packed derivatives. These and `fixed` count the numbers only."""
        function, _, _, info = self._functions[name]
        numbers: list[float] = []
        texts, places = [], []
        for argument in arguments:
            if isinstance(argument, str):
                texts.append(argument.encode())
                places.append(-len(texts))
            else:
                places.append(len(numbers))
                numbers.append(argument)
        count = len(numbers)
        first, second = (c_double * count)(), (c_double * (count * (count + 1) // 2))()
        passed = _Arguments(
            len(places),
            count,
            (c_int * len(places))(*places),
            (c_double * count)(*numbers),
            (c_char_p * len(texts))(*texts),
            first if order > 0 else None,
            second if order > 1 else None,
            (ctypes.c_byte * count)(*fixed),
            funcinfo=info,
            AE=ctypes.addressof(self._exports),
            TMI=[],
        )
        value = held(function, ctypes.byref(passed))  # an exception in a service would crash it
        if passed.Errmsg is not None:
            raise ArithmeticError(passed.Errmsg.decode(errors="replace"))
        return value, first[:], second[:]


@cache
def load(path: str) -> AmplLibrary:
    """A library may keep the address of its exports, so they live as long as it stays loaded."""
    return AmplLibrary(path)


def _temporary_memory(blocks: list[Any], size: int) -> int:
    blocks.append(ctypes.create_string_buffer(size))
    return ctypes.addressof(blocks[-1])


def _sort(base: int, count: int, size: int, compare: Any, context: int | None) -> None:
    def order(i: int, j: int) -> int:
        return compare(base + i * size, base + j * size, context)

    ranks = sorted(range(count), key=cmp_to_key(order))
    items = b"".join(ctypes.string_at(base + k * size, size) for k in ranks)
    ctypes.memmove(base, items, len(items))


@cache
def _c_services() -> dict[str, Any]:
    c = ctypes.CDLL("msvcrt" if sys.platform == "win32" else None)
    services: dict[str, Any] = {}
    for name in filter(str.islower, _SERVICES):
        if function := getattr(c, name, None) or getattr(c, f"_{name}", None):
            services[name] = function
    services.pop("asl", None)
    services["fdopen"].restype = services["fopen"].restype = c_void_p
    for name, descriptor in (("StdIn", 0), ("StdOut", 1), ("StdErr", 2)):
        stream = services["fdopen"](descriptor, b"w" if descriptor else b"r")
        if stream := stream or services["fopen"](os.fsencode(os.devnull), b"r+"):
            c.setbuf(c_void_p(stream), None)
            services[name] = c_void_p(stream)
    return services
