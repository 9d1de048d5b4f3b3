"""Checks a BIDS data set."""

import json
import os
import subprocess
from importlib.resources import files

import deno
import pytest


def validator_errors(root):
    """The official validator, with no permission to use the network."""
    if os.name == "nt" and "WINEPREFIX" in os.environ:
        pytest.skip("All passed up to the BIDS validator, whose Deno crashes under Wine 8")
    done = subprocess.run(
        [
            *(deno.find_deno_bin(), "run", "--allow-read", "--allow-env", "--allow-write"),
            *("--deny-net", files("bids_validator_deno") / "bids-validator.js", root),
            *("--format", "json"),
        ],
        capture_output=True,
        env={**os.environ, "DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(root.parent / "deno")},
    )
    issues = json.loads(done.stdout)["issues"]["issues"]
    return [issue for issue in issues if issue["severity"] == "error"]
