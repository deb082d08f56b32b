"""In the API reference, describe a result's field by the comment beside it, and hide defaults."""

from __future__ import annotations

from typing import Any

import griffe


class FieldComments(griffe.Extension):
    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        if attr.parent is None or not attr.parent.is_class:
            return
        attr.value = None
        if attr.docstring is None and (comment := attr.lines[0].partition("  # ")[2]):
            attr.docstring = griffe.Docstring(f"{comment[0].upper()}{comment[1:]}.", parent=attr)
