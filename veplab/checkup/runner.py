"""Runs the self-tests in turn, and gives each check its remedy."""

import json
import subprocess
import tempfile
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import nullcontext
from pathlib import Path

from daq import system
from daq.errors import BrokeOff
from stimulus.settings import ESCAPED
from veplab.checklist import Check, Checklist, CheckStatus
from veplab.checkup.privacy import anonymised
from veplab.checkup.self_tests import Finding
from veplab.terminal import plain_keys, say

#: A self-test that takes this long has hung. On a working machine all of them together take less.
LIMIT_S = 120.0

_REPORT_IT = "If the checks above pass, report this with the output of `veplab doctor --json`."
_BUSY = "Close other programs, plug the computer in, and turn off its power saving."
#: Each self-test's checks, with their remedies.
SELF_TESTS: Mapping[str, Mapping[str, str]] = {
    "installation": {
        "installation": "Install veplab again, into a new virtual environment of Python "
        f"{' or '.join(system.PYTHONS)}.",
    },
    "loopback": {
        "LSL on loopback": "Let Python use ports 16571 to 16604 of 127.0.0.1 in the firewall, "
        "turn off any VPN, and check your lsl_api.cfg if you have one.",
    },
    "timers": {"timer resolution": f"{_BUSY} Do not record in a virtual machine."},
    "disk": {
        "disk": "Free some space, or store runs in a folder of your own on a local disk (--out).",
    },
    "run": {"simulated run": f"{_BUSY} {_REPORT_IT}", "analyses": _REPORT_IT},
    "window": {
        "window": "Install the graphics card's driver, and see docs/installing.md.",
        "real pixels": "Give the screen its native resolution and a scaling of 100%, and turn "
        "off any smoothing that the graphics driver forces.",
        "refresh lock": "Turn on vertical sync in the graphics driver, and turn off variable "
        "refresh. Work at the machine itself, not over a remote desktop or on a virtual screen.",
        "late frames": f"{_BUSY} Give all screens the same refresh rate.",
    },
}


def check_machine(
    out: Path, config: Path | None, skipped: Mapping[str, str], progress: bool
) -> Checklist:
    """Run the self-tests. `skipped` gives the reason for each that is to be left out."""
    checks = []
    with tempfile.TemporaryDirectory(
        prefix="veplab-doctor-", ignore_cleanup_errors=True
    ) as scratch:
        paths = [out.resolve(), Path(scratch), *([config.resolve()] if config else [])]
        for test, remedies in SELF_TESTS.items():
            if progress and test not in skipped:
                say(f"Checking: {', '.join(remedies)}")
            findings = iter([] if test in skipped else _run(test, paths))
            not_made = None, skipped.get(test, "The check before it did not pass.")
            for name, remedy in remedies.items():
                passed, detail = next(findings, not_made)
                result: CheckStatus = "skip" if passed is None else "pass" if passed else "fail"
                detail = anonymised(detail, paths)
                checks.append(Check(name, result, detail, remedy if result == "fail" else ""))
    return Checklist(tuple(checks))


def _run(test: str, paths: list[Path]) -> list[Finding]:
    process = system.start_python(
        *("-X", "utf8", "-m", "veplab.checkup.self_tests", test, *map(str, paths)),
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    )
    assert process.stdout
    deadline, cause = time.monotonic() + LIMIT_S, ""
    with (
        process,
        ThreadPoolExecutor(1) as reader,
        system.keyboard() if system.has_keyboard() else nullcontext(lambda _: "") as read_keys,
    ):
        try:
            output = reader.submit(process.stdout.readlines)
            while not cause and not wait([output], 0.02).done:
                if "\x1b" in plain_keys(read_keys(0)):
                    raise BrokeOff(ESCAPED)
                if time.monotonic() > deadline:
                    cause = f"It had not finished after {LIMIT_S:g} s."
            status = None if cause else process.wait()
        finally:
            process.kill()
    lines = [line.strip() for line in output.result() if line.strip()]
    findings = [
        json.loads(line.removeprefix("finding ")) for line in lines if line.startswith("finding ")
    ]
    if cause or status:
        findings.append((False, cause or f"It crashed with status {status}. {''.join(lines[-1:])}"))
    return findings
