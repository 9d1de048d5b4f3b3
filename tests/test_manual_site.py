"""The manual as a whole. scripts/check_manual.py runs the commands that no test does."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import veplab
from veplab.cli import _analyze, _veplab
from veplab.presets import DECLARED

ROOT = Path(__file__).parent.parent


def test_a_test_or_the_script_runs_every_block():
    assert runpy.run_path(str(ROOT / "scripts" / "check_manual.py"))["unclaimed"]() == []


def test_the_site_builds_with_its_whole_reference_and_needs_no_other_host(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    pages = {page.stem: page.read_text("utf-8") for page in tmp_path.glob("*.html")}
    expected = {
        "settings": [f"<code>{each.path}</code>" for each in DECLARED],
        "commands": [
            f" {name} [OPTIONS]" for name in {*_veplab.jobs, *_analyze.jobs} - {"analyze"}
        ],
        "api": [f">veplab.{name}<" for name in veplab.__all__],
    }
    for name, texts in expected.items():
        assert [text for text in texts if text not in pages[name]] == []
    fetched = r'<(?:script|link|img)[^>]* (?:src|href)="(?:https?:)?//'
    assert [name for name, text in pages.items() if re.search(fetched, text)] == []
