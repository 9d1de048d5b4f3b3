"""What --event may give instead of a code: `trial*`, `/regex/`, or a JSON `field=value`."""

import fnmatch
import json
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from typing import Any

from daq.code_spelling import code_of
from daq.errors import InputError


def parts_of(wanted: str) -> list[str]:
    """Commas pool codes and patterns, except within a regular expression."""
    if _is_expression(wanted):
        return [wanted]
    return [part.strip() for part in wanted.split(",") if part.strip()] or [wanted]


def matcher(wanted: str) -> Callable[[str], bool] | None:
    """None for a plain code."""
    if _is_expression(wanted):
        try:
            expression = re.compile(wanted[1:-1])
        except (re.error, OverflowError) as error:
            raise InputError(
                f"--event {wanted} is no regular expression ({error}). Mend it, or use * and ?."
            ) from error
        return lambda code: any(map(expression.search, _spellings(code)))
    if not set(wanted) & set("*?="):
        return None
    name, _, value = map(str.strip, wanted.partition("="))
    return lambda code: (
        any(_fits(text, wanted) for text in _spellings(code))
        or any(field == name and _fits(text, code_of(value)) for field, text in _fields(code))
    )


def common_pattern(codes: Collection[str]) -> str:
    """One that many of these codes would fit, to suggest."""
    fields = Counter(f"{name}={text}" for code in codes for name, text in _fields(code))
    numbered = Counter(re.sub(r"[\d.]*\d|,", "*", code) for code in codes)
    return next((text for text, count in (fields or numbered).most_common(1) if count > 1), "*")


def _is_expression(wanted: str) -> bool:
    return len(wanted) > 2 and wanted[0] == wanted[-1] == "/"


def _spellings(code: str) -> tuple[str, str]:
    """With and without BrainVision's type."""
    return code, code.removeprefix("Stimulus/")


def _fits(text: str, pattern: str) -> bool:
    return fnmatch.fnmatchcase(text.casefold(), pattern.casefold().replace("[", "[[]"))


def _fields(code: str) -> list[tuple[str, str]]:
    try:
        return list(_leaves(json.loads(code[code.index("{") :]), ""))
    except (ValueError, OverflowError, RecursionError):
        return []


def _leaves(values: dict[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, code_of(value if isinstance(value, str) else json.dumps(value))
