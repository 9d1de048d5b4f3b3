"""Every way to stop the flashing, with a real window manager and real key events."""

import json
import os
import pty
import termios

import pytest
from live_service import live_service
from operators_desk import PATCH, STIMULUS, WINDOW, operators_desk
from patch_watch import watch_patch
from waiting import wait_for
from xvfb import desktop

from veplab.averaging.pipeline import CheckedSweep
from veplab.ledger import Stamp
from veplab.live.rig import RigChoice, open_rig
from veplab.live.session import Session
from veplab.settings import Settings


@pytest.mark.usefixtures("undrawn")
def test_escape_on_the_page_or_in_the_terminal_and_a_click_in_the_window_stop_it(tmp_path):
    with operators_desk(tmp_path) as desk:
        display, service = desk.display, desk.service

        def ending():
            wait_for(lambda: STIMULUS not in display.titles())
            return service.until(lambda state: state["state"] == "finished")["message"]

        desk.start_flashing()
        desk.focus_on("page")
        # The page's other commands may hang, as this note does.
        desk.page.route("**/command", lambda r: "note" in r.request.post_data or r.continue_())
        desk.page.fill("#note input", "eyes closed")
        answers = []
        desk.page.on("response", lambda reply: answers.append(reply.request.post_data or ""))
        display.press("Return")
        display.press("Escape")
        # Its press and its release are each sent. One that was still held would stop the next run.
        wait_for(lambda: desk.page.wait_for_timeout(10) or "".join(answers).count("escape") == 2)
        assert ending() == "Escape was pressed."

        desk.start_flashing()
        desk.focus_on("terminal")
        display.press("Up")  # It sends Escape's byte too.
        watch_patch(display, PATCH, 3)
        display.press("Escape")
        assert ending() == "Escape was pressed."

        desk.start_flashing()
        desk.focus_on("page")
        display.click(*WINDOW)
        assert ending() == "The stimulus window was clicked."


@pytest.mark.usefixtures("undrawn")
def test_on_a_single_screen_space_pauses_and_shows_how_the_run_is_going(tmp_path):
    with (
        desktop() as display,
        live_service(
            tmp_path, "--stimulus", "psychopy", "--no-analysis", environment=display.variables
        ) as service,
    ):

        def has_caption():
            band = display.screenshot((0, 430, 150, 20))
            return band.min() == 0 and band.max() > 100

        service.until(lambda state: state["accepted"] >= 2)
        assert display.focus() == STIMULUS
        assert not has_caption()
        display.press("space")
        wait_for(has_caption)
        assert service.get()["state"] == "paused"
        display.press("space")
        watch_patch(display, (5, 5), 1)
        assert not has_caption()
        display.press("Escape")
        assert service.process.wait(200) == 0
    result = json.loads((service.folder / "result.json").read_text())
    assert result["ending"]["message"] == "Escape was pressed."
    assert (result["stimulus"]["covers_page"], result["stimulus"]["pixels_as_drawn"]) == (
        True,
        True,
    )


@pytest.mark.parametrize("shell", ["exec", "set -m;"], ids=["foreground", "background"])
@pytest.mark.usefixtures("undrawn")
def test_the_terminal_is_left_as_it_was_found(shell, tmp_path):
    ours, theirs = pty.openpty()
    before = termios.tcgetattr(theirs)
    job = f'exec <{os.ttyname(theirs)}; {shell} "$@"' + " & wait $!" * (shell != "exec")
    options = ["--sweeps", 1000 if shell == "exec" else 4, "--no-analysis"]
    wrapper = ["setsid", "--wait", "sh", "-c", job, "sh"]
    with live_service(tmp_path, *options, wrapper=wrapper) as service:
        service.until(lambda state: state["state"] == "recording")
        os.write(ours, b"typed ahead\n\x1b")
        assert service.process.wait(200) == 0
    status = json.loads((service.folder / "result.json").read_text())["ending"]["status"]
    assert status == ("stopped" if shell == "exec" else "completed")
    assert termios.tcgetattr(theirs) == before
    os.close(ours)
    os.close(theirs)


def test_escape_reaches_the_stimulus_while_acquisition_is_held_up(tmp_path):
    """The sweeps that were under way saw the picture go, and are left out."""
    settings, judged = (
        Settings(timing={"source": "marker"}, average={"window_ms": (-100, 2000)}),
        [],
    )

    def hold_up(news):
        if isinstance(news, CheckedSweep):
            judged.append(news.row.reason)
        elif isinstance(news, Stamp) and news.sequence == 2:
            session.submit({"command": "escape"})
            wait_for(lambda: session._controller._stimulus.status().phase == "ended")

    with open_rig(RigChoice("sim", "headless"), settings) as rig:
        session = Session(rig, settings)
        session.watchers.append(hold_up)
        assert session.record(lambda: tmp_path).message == "Escape was pressed."
        session.close()
    assert judged[2] == "run ended"
