"""Checks that pass, fail or are skipped, and their table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

CheckStatus = Literal["pass", "fail", "skip"]


@dataclass(frozen=True)
class Check:
    name: str
    result: CheckStatus
    detail: str
    #: What to do about a failure.
    remedy: str = ""


def all_passed(checks: Sequence[Check]) -> bool:
    """A skip is no failure."""
    return all(check.result != "fail" for check in checks)


def as_json(checks: Sequence[Check]) -> dict[str, Any]:
    return {"passed": all_passed(checks), "checks": list(map(asdict, checks))}


def as_table(checks: Sequence[Check]) -> str:
    width, count = max(len(check.name) for check in checks), Counter(c.result for c in checks)
    lines = []
    for check in checks:
        lines.append(f"{check.result.upper()}  {check.name:{width}}  {check.detail}")
        if check.remedy:
            lines.append(f"{'':{width + 8}}Remedy: {check.remedy}")
    total = f"{count['pass']} passed, {count['fail']} failed, {count['skip']} skipped."
    return "\n".join([*lines, total])
