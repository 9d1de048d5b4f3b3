"""Rewrite constraints.txt from the versions in this environment that veplab[test] needs."""

from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def pins(name: str, extras: set[str], seen: set[tuple[str, str]]) -> set[str]:
    found = set()
    for extra in {"", *extras}:
        if (name, extra) in seen:
            continue
        seen.add((name, extra))
        for need in map(Requirement, metadata.requires(name) or ()):
            if not need.marker or need.marker.evaluate({"extra": extra}):
                needed = canonicalize_name(need.name)
                found |= {f"{needed}=={metadata.version(needed)}"} | pins(needed, need.extras, seen)
    return found


if __name__ == "__main__":
    found = pins("veplab", {"test"}, set())
    lines = sorted(pin for pin in found if not pin.startswith(("veplab=", "pip=")))
    header = "# The versions that the tests run with on Linux. Made by scripts/pin.py.\n"
    (Path(__file__).parent.parent / "constraints.txt").write_text(header + "\n".join(lines) + "\n")
