"""Run a benchmark. docs/benchmarks.md has the methods, and says how to get the models."""

from __future__ import annotations

import argparse
import ast
import importlib
import sys
from pathlib import Path


def scripts(folder: Path = Path(__file__).parent) -> dict[str, str]:
    """The summary of each module that has a `main`. None is imported: some need extras."""
    found = {}
    for path in sorted(folder.glob("[a-z]*.py")):
        module = ast.parse(path.read_text(encoding="utf-8"))
        if any(isinstance(each, ast.FunctionDef) and each.name == "main" for each in module.body):
            found[path.stem] = (ast.get_docstring(module) or "").partition("\n")[0]
    return found


def main() -> None:
    found = scripts()
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        usage="%(prog)s NAME [--help] ...",
        description=__doc__,
        epilog="\n".join(["benchmarks:", *(f"  {k:15}{text}" for k, text in found.items())]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("name", choices=found, metavar="NAME", help="one of those below")
    name = parser.parse_args(sys.argv[1:2] or ["--help"]).name
    sys.argv[:2] = [f"{parser.prog} {name}"]
    importlib.import_module(f"{__package__}.{name}").main()


if __name__ == "__main__":
    main()
