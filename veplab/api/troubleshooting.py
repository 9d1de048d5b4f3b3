"""Trying out a machine. Little is imported here, since it is for when things are broken."""

from pathlib import Path

from daq.errors import InputError
from stimulus.launch import window_obstacle
from stimulus.settings import PHOTOSENSITIVITY_WARNING
from veplab.api.answer import Answer
from veplab.checkup.privacy import machine
from veplab.checkup.runner import check_machine
from veplab.options import File, Options, job, option
from veplab.terminal import say


class DoctorOptions(Options):
    out: File = option(Path(), "--out DIR", "The folder whose disk to try [default: this one].")
    config: File | None = option(None, "--config FILE", "Settings, of which [screen] is used.")
    headless: bool = option(False, "--headless", "Open no window, even with a display.")


@job
def doctor(options: DoctorOptions) -> Answer:
    """Try each part of veplab on this machine, with no subject, and say how to fix what fails.

    With a display it ends with six seconds of a faint reversing checkerboard. The JSON holds
    nothing personal. The exit status is 1 if a check fails.
    """
    if not options.out.is_dir():
        raise InputError(f"There is no folder {options.out}. Give --out one that exists.")
    if options.config:
        from veplab.presets import load_settings

        load_settings(options.config, {})
    obstacle = "Left out with --headless" if options.headless else window_obstacle()
    if not obstacle:
        say(f"Warning: {PHOTOSENSITIVITY_WARNING}")
        say("The last test shows a faint reversing checkerboard. To skip it, give --headless.")
    skipped = {"window": f"{obstacle}."} if obstacle else {}
    found = check_machine(options.out, options.config, skipped, options.progress)
    values = {**found.as_json(), "machine": machine()}
    return Answer(values, found.as_table(), int(not found.passed))
