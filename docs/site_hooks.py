"""Make links that work in a clone work on the site too, which otherwise holds only docs/."""

from __future__ import annotations

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
_LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")


def on_files(files: Any, config: Any) -> Any:
    """Add the README, the changelog, and a page for each other file that a page links to."""

    def add(name: str, text: str) -> None:
        files.append(File.generated(config, name, content=text))

    def relinked(text: str, folder: str) -> str:
        return _LINK.sub(lambda link: on_site(posixpath.join(folder, link[0])), text)

    def on_site(link: str) -> str:
        path = posixpath.normpath(link)
        if path in _PAGES or path.startswith("docs/") or not (ROOT / path).exists():
            return _PAGES.get(path, path.removeprefix("docs/"))
        if files.get_file_from_path(name := f"files/{path}.md") is None:
            add(name, _listing(path))
        return name

    for page in list(files.documentation_pages()):
        page.content_string = relinked(page.content_string, "docs")
    for source, name in _PAGES.items():
        add(name, relinked((ROOT / source).read_text(encoding="utf-8"), ""))
    return files


def _listing(name: str) -> str:
    path, parts = ROOT / name, [f"# {name}"]
    for each in sorted(path.iterdir()) if path.is_dir() else [path]:
        if each.is_file():
            language = "python" if each.suffix == ".py" else "text"
            parts += [f"## {each.name}"] if each != path else []
            parts.append(f"````{language}\n{each.read_text(encoding='utf-8')}\n````")
    return "\n\n".join(parts)
