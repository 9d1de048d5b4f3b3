"""Settings as people type them in TOML."""

import re
import tomllib
from pathlib import Path
from typing import Any

from daq.errors import InputError
from daq.files.text import read_text


def read_toml(path: Path) -> dict[str, Any]:
    file = read_text(path)
    # Text copied from a web page or a PDF has no-break spaces, which look like any other.
    text = re.sub(r"(?m)^[^\"'\n]*", lambda bare: bare[0].replace("\xa0", " "), file.content)
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}.{_quote_line(text, str(error))} Write each setting "
            "once, as name = value, with a decimal point in numbers and straight quotes around "
            "text. In Windows paths use / for \\."
        ) from error
    if file.warnings and re.search(r"[^\x00-\x7fµ°]", repr(values)):
        raise InputError(
            f"{path} is not UTF-8, and nothing says which code page its accented or non-Latin "
            "letters are in. Save it as UTF-8."
        )
    return values


def _quote_line(text: str, complaint: str) -> str:
    at = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(at[1]) - 1].strip() if at else ""
    return f" The line is `{line[:80]}`." if line else ""
