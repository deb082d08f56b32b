"""A shared library that holds no code, and only gives names to functions of this process.

Ipopt takes a linear solver from the library that its option `hsllib` names. That holds for one
solve, whereas its `SetFunctions` would change MA27 for every user of Ipopt in the process.
"""

from __future__ import annotations

import ctypes
import os
import struct
import tempfile
from collections.abc import Mapping

_ELF64_LITTLE_ENDIAN = b"\x7fELF\x02\x01\x01"
_HEADER, _SEGMENT, _SYMBOL = "<16sHHIQQQIHHHHHH", "<IIQQQQQQ", "<IBBHQQ"
_SHARED_OBJECT, _READ_WRITE, _GLOBAL_FUNCTION, _ABSOLUTE = 3, 6, 0x12, 0xFFF1
_PT_LOAD, _PT_DYNAMIC, _PT_GNU_STACK = 1, 2, 0x6474E551
_DT_HASH, _DT_STRTAB, _DT_SYMTAB, _DT_STRSZ, _DT_SYMENT = 4, 5, 6, 10, 11
_LARGEST_PAGE = 1 << 16


def library_of(addresses: Mapping[str, int]) -> str:
    """Load it for good, and return its name. The loader knows the name, so no file has to stay."""
    with open("/proc/self/exe", "rb") as program:
        header = struct.unpack(_HEADER, program.read(struct.calcsize(_HEADER)))
    if not header[0].startswith(_ELF64_LITTLE_ENDIAN):
        raise OSError("Only 64-bit, little-endian ELF is written.")
    with tempfile.NamedTemporaryFile(prefix="pyomo_cc_", suffix=".so") as file:
        file.write(_image(addresses, machine=header[2], flags=header[7]))
        file.flush()
        library = ctypes.CDLL(file.name, os.RTLD_NOW | os.RTLD_NODELETE)
    for name, address in addresses.items():
        if ctypes.cast(library[name], ctypes.c_void_p).value != address:
            raise OSError("The loader moves absolute symbols, as glibc did before 2.28.")
    return file.name


def _image(addresses: Mapping[str, int], machine: int, flags: int) -> bytes:
    """The headers, then the dynamic section, the symbols, their hash table and their names."""
    names, symbols = b"\0", bytes(struct.calcsize(_SYMBOL))
    for name, address in addresses.items():
        symbols += struct.pack(_SYMBOL, len(names), _GLOBAL_FUNCTION, 0, _ABSOLUTE, address, 0)
        names += name.encode() + b"\0"
    count = len(addresses)
    chain = [0, *range(count)]  # one bucket, in which each symbol leads to the one before it
    hashes = struct.pack(f"<{count + 4}I", 1, count + 1, count, *chain)

    header_size, segment_size = struct.calcsize(_HEADER), struct.calcsize(_SEGMENT)
    at_dynamic, dynamic_size = header_size + 3 * segment_size, 6 * 16
    at_symbols = at_dynamic + dynamic_size
    at_hashes = at_symbols + len(symbols)
    at_names = at_hashes + len(hashes)
    dynamic = struct.pack(
        "<12Q",
        *(_DT_SYMTAB, at_symbols, _DT_SYMENT, struct.calcsize(_SYMBOL), _DT_HASH, at_hashes),
        *(_DT_STRTAB, at_names, _DT_STRSZ, len(names), 0, 0),
    )
    segments = b"".join(
        struct.pack(_SEGMENT, kind, _READ_WRITE, start, start, start, size, size, alignment)
        for kind, start, size, alignment in (
            (_PT_LOAD, 0, at_names + len(names), _LARGEST_PAGE),
            (_PT_DYNAMIC, at_dynamic, dynamic_size, 8),
            (_PT_GNU_STACK, 0, 0, 16),  # without it the loader makes the stack executable
        )
    )
    header = struct.pack(
        _HEADER,
        *(_ELF64_LITTLE_ENDIAN, _SHARED_OBJECT, machine, 1, 0, header_size, 0, flags),
        *(header_size, segment_size, 3, 0, 0, 0),
    )
    return header + segments + dynamic + symbols + hashes + names
