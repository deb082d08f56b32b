"""Read options from the places where the `ipopt` executable takes them."""

from __future__ import annotations

import ast
import logging
import os
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from .._options.parsers import text

logger = logging.getLogger("pyomo_cc")

_ALIASES = {"maxit": "max_iter", "outlev": "print_level"}
# As Ipopt reads its file: a comment starts only where a word would.
_FILE_WORD = re.compile(r'#.*|"([^"]*)"|(\S+)')
_DEFAULT_FILE = "ipopt.opt"


class _Word(NamedTuple):
    text: str
    place: str


class Places(dict[str, str]):
    """Where each option was written that the caller did not pass."""

    @contextmanager
    def located(self, name: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            if name not in self:
                raise
            raise type(error)(f"In {self[name]}: {error}") from None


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


def with_environment_and_file(
    given: Mapping[str, Any], reads_default_file: bool = True
) -> tuple[dict[str, Any], Places]:
    """The option file beats explicit options, and those beat the environment variable."""
    words = _words(os.environ.get("ipopt_options", ""), spaces="=")  # noqa: SIM112
    options = _paired([_Word(word, "the ipopt_options variable") for word in words])
    options |= canonical(given)
    for_file = {name[3:]: options.pop(name) for name in list(options) if name.startswith("of_")}
    name = options.pop("option_file_name", None)
    if for_file and name is not None:
        raise ValueError("Give either option_file_name or options that start with OF_, not both.")
    if for_file and Path(_DEFAULT_FILE).is_file():
        logger.warning(f"Options that start with OF_ replace {_DEFAULT_FILE}, which is ignored.")
    if name is None:
        name = _DEFAULT_FILE if reads_default_file else ""
    options |= for_file or _from_file(name.text if isinstance(name, _Word) else text(name))
    options.pop("wantsol", None)
    read = {name: word for name, word in options.items() if isinstance(word, _Word)}
    options.update((name, word.text) for name, word in read.items())
    return options, Places((name, word.place) for name, word in read.items())


def canonical(options: Mapping[str, Any]) -> dict[str, Any]:
    return {_ALIASES.get(name.lower(), name.lower()): value for name, value in options.items()}


def _from_file(name: str) -> dict[str, _Word]:
    if not Path(name).is_file():
        if name not in ("", _DEFAULT_FILE):
            logger.warning(f"Option option_file_name names '{name}', which is not a file.")
        return {}
    data = Path(name).read_bytes()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    words = [
        _Word(match[match.lastindex], f"{Path(name).absolute()}, line {number}")
        for number, line in enumerate(data.decode(encoding, errors="replace").splitlines(), 1)
        for match in _FILE_WORD.finditer(line)
        if match.lastindex
    ]
    return _paired(words, first_wins=True)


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


def _paired(words: list[_Word], first_wins: bool = False) -> dict[str, Any]:
    pairs = list(zip(words[::2], [*words[1::2], _Word("", "")], strict=False))
    for name, value in pairs:
        if "=" in name.text or value.text.startswith("="):
            raise ValueError(f"In {name.place}: Write each option as 'name value', with no '='.")
        if name.text.lower().startswith("cc_"):
            raise ValueError(
                f"In {name.place}: Option {name.text} is not Ipopt's. Pass it in options."
            )
    if len(words) % 2:  # a value may stand on a later line, but that is the likeliest fault
        name = next(name for name, value in pairs if name.place != value.place)
        raise ValueError(
            f"In {name.place}: Option {name.text} has no value. Write each as 'name value'."
        )
    return canonical({name.text: value for name, value in (pairs[::-1] if first_wins else pairs)})
