"""Rewrite the table in options.md from the declarations: `python -m docs.options_table`."""

import re
from dataclasses import fields
from pathlib import Path

from pyomo_cc._options.declared import PREFIX, Options

PAGE = Path(__file__).with_name("options.md")


def table() -> str:
    lines = ["| Option | Default | Meaning |", "|---|---|---|"]
    for option in fields(Options):
        only, default = option.metadata["only"], option.default
        name = option.name if only else PREFIX + option.name
        shown = {"True": "yes", "False": "no", "None": "none"}.get(str(default), default)
        scope = f" For {' and '.join(f'`{each}`' for each in only)} only." if only else ""
        lines.append(f"| `{name}` | `{shown}` | {option.metadata['help']}{scope} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    text = PAGE.read_text(encoding="utf-8")
    text = re.sub(r"\| Option \| Default .*\n(\|.*\n)*", lambda _: table(), text, count=1)
    PAGE.write_text(text, encoding="utf-8")
