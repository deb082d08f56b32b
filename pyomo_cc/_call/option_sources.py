"""Read options from the places where the `ipopt` executable takes them."""

from __future__ import annotations

import ast
import logging
import os
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._options.parsers import text

logger = logging.getLogger("pyomo_cc")

_ALIASES = {"maxit": "max_iter", "outlev": "print_level"}
# As Ipopt reads its file: a comment starts only where a word would.
_FILE_WORD = re.compile(r'#.*|"([^"]*)"|(\S+)')
_DEFAULT_FILE = "ipopt.opt"


def from_string(string: str) -> dict[str, Any]:
    """Read `name=value ...`. `None` stays a word, since Pyomo drops options whose value is None."""
    words = _words(string)
    if len(words) == 1 and string.strip()[0] in "'\"":  # the whole string was in quotes
        words = _words(words[0])
    options = {}
    for word in words:
        name, equals, given = word.partition("=")
        if not equals:
            raise ValueError(f"Solver options must have the form option=value: '{string}'")
        try:
            value = ast.literal_eval(given)
        except (SyntaxError, TypeError, ValueError):
            value = None
        options[name] = value if isinstance(value, int | float) else given
    return options


def with_environment_and_file(given: Mapping[str, Any]) -> dict[str, Any]:
    """The option file beats explicit options, and those beat the environment variable."""
    words = _words(os.environ.get("ipopt_options", ""), spaces="=")  # noqa: SIM112
    options = _paired(words, "the ipopt_options variable") | canonical(given)
    for_file = {name[3:]: options.pop(name) for name in list(options) if name.startswith("of_")}
    name = options.pop("option_file_name", None)
    if for_file and name is not None:
        raise ValueError("Give either option_file_name or options that start with OF_, not both.")
    if for_file and Path(_DEFAULT_FILE).is_file():
        logger.warning(f"Options that start with OF_ replace {_DEFAULT_FILE}, which is ignored.")
    options |= for_file or _from_file(_DEFAULT_FILE if name is None else text(name))
    return {name: value for name, value in options.items() if name != "wantsol"}


def canonical(options: Mapping[str, Any]) -> dict[str, Any]:
    return {_ALIASES.get(name.lower(), name.lower()): value for name, value in options.items()}


def _from_file(name: str) -> dict[str, str]:
    if not Path(name).is_file():
        if name not in ("", _DEFAULT_FILE):
            logger.warning(f"Option option_file_name names '{name}', which is not a file.")
        return {}
    data = Path(name).read_bytes()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    found = _FILE_WORD.finditer(data.decode(encoding, errors="replace"))
    words = [match[match.lastindex] for match in found if match.lastindex]
    return _paired(words, name, first_wins=True)


def _words(string: str, spaces: str = "") -> list[str]:
    """A backslash is kept, for Windows paths."""
    words = shlex.shlex(string, posix=True)
    words.whitespace_split, words.escape = True, ""
    words.commenters = ""
    words.whitespace += spaces
    try:
        return list(words)
    except ValueError:
        raise ValueError(f"A quotation mark is not closed in the options {string!r}.") from None


def _paired(words: list[str], source: str, first_wins: bool = False) -> dict[str, str]:
    if len(words) % 2:
        raise ValueError(f"An option in {source} has no value. Write each as 'name value'.")
    pairs = list(zip(words[::2], words[1::2], strict=True))
    for name, _ in pairs:
        if name.lower().startswith("cc_"):
            raise ValueError(f"Option {name} is in {source}, which is Ipopt's. Pass it in options.")
    return canonical(dict(reversed(pairs) if first_wins else pairs))
