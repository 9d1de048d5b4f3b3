"""A command without a process of its own, whose errors are raised and not printed."""

import json

from click.testing import CliRunner

from veplab.cli import _veplab


def invoke(*arguments, status=0):
    done = CliRunner().invoke(_veplab, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return json.loads(done.stdout) if "--json" in arguments else done.output
