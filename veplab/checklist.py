"""Checks that pass, fail or are skipped, and their table."""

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


@dataclass(frozen=True)
class Checklist:
    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        """Whether no check failed. A skip is not a failure."""
        return not self.count("fail")

    def count(self, result: CheckStatus) -> int:
        return sum(check.result == result for check in self.checks)

    def as_json(self) -> dict[str, Any]:
        return {"passed": self.passed, "checks": list(map(asdict, self.checks))}

    def as_table(self) -> str:
        width = max(len(check.name) for check in self.checks)
        lines = []
        for check in self.checks:
            lines.append(f"{check.result.upper()}  {check.name:{width}}  {check.detail}")
            if check.remedy:
                lines.append(f"{'':{width + 8}}Remedy: {check.remedy}")
        passed, failed, skipped = self.count("pass"), self.count("fail"), self.count("skip")
        return "\n".join([*lines, f"{passed} passed, {failed} failed, {skipped} skipped."])
