"""Rewrites the manual's tables of settings from their declarations."""

import json
import re
from pathlib import Path
from typing import Any

from veplab.options import choices_of
from veplab.presets import DECLARED

PAGES = [Path(__file__).parent.parent / "docs" / name for name in ("settings.md", "stimulus.md")]


def table(parts: list[str]) -> str:
    lines = ["| Setting | Flag | Default | Meaning |", "| --- | --- | --- | --- |"]
    for each in (each for each in DECLARED if each.is_among(parts)):
        words = ", ".join(f"`{word}`" for word in choices_of(each.field.annotation))
        text = re.sub(r"--[a-z-]+|'[^' ]+'|\{.*\}|/regex/", r"`\g<0>`", str(each.field.description))
        flag = each.flag and f"`{each.flag.split()[0]}`"
        meaning = f"{text} One of {words}." if words else text
        lines.append(f"| `{each.path}` | {flag} | {_written(each.field.default)} | {meaning} |")
    return "\n".join(lines) + "\n"


def _written(default: Any) -> str:
    if default in (None, "", (), {}):
        return "none"
    return "`{}`".format(re.sub(r"\.0\b(?!\d)", "", json.dumps(default)))


def rewritten(page: Path) -> str:
    """Each table follows a comment that names its settings and sections."""
    marked = r"(<!-- settings: (.*) -->\n)(\|.*\n)*"
    return re.sub(marked, lambda found: found[1] + table(found[2].split()), page.read_text("utf-8"))


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(rewritten(page), "utf-8")
