"""What docs/architecture.md says to add, added to a copy of veplab."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from live_service import chromium_page, live_service
from playwright.sync_api import expect

import veplab

ROOT = Path(__file__).parents[2]


def test_a_protocol_and_its_metric_show_everywhere_from_one_new_file(tmp_path, monkeypatch):
    (module,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text("utf-8"), re.S
    )
    copy = shutil.copytree(Path(veplab.__file__).parent, tmp_path / "source" / "veplab")
    for name in veplab._PACKAGES:
        (copy.parent / name).symlink_to(ROOT / name)
    (copy / "protocols" / "low_contrast.py").write_text(module, "utf-8")
    monkeypatch.setenv("PYTHONPATH", str(copy.parent))
    options = ["--sweeps", 16, "--no-analysis", "--wait", "--virtual-clock"]
    with live_service(tmp_path, *options) as service, chromium_page() as page:
        page.goto(service.url)
        page.get_by_role("combobox", name="Protocol").select_option(label="low contrast")
        service.until(lambda state: state["next"]["preset"] == "low-contrast")
        service.order("start")
        service.until(lambda state: state["state"] == "finished")
        expect(page.locator("#metrics")).to_contain_text("Mean from 80 to 120 ms")
        service.end()
    assert "<td>Mean from 80 to 120 ms</td>" in (service.folder / "report.html").read_text("utf-8")
    export = [sys.executable, "-P", "-m", "veplab", "export", service.folder, "--csv", tmp_path]
    subprocess.run(export, check=True)
    # A release without the protocol opens its runs too.
    result = veplab.load(service.folder)
    assert result.summary["settings"]["stimulus"]["contrast"] == 0.3
    mean_uv = result.evokeds["reversal"].get_data("Oz", "uV", tmin=0.08, tmax=0.121).mean()
    for table, name in (
        (result.to_data_frame(), "metric"),
        (pd.read_csv(tmp_path / "metrics.csv"), "metric"),
        (pd.read_csv(tmp_path / "peaks.csv"), "quantity"),
    ):
        (value,) = table[table[name] == "Mean from 80 to 120 ms"]["value"]
        assert value == pytest.approx(mean_uv, abs=0.01)
