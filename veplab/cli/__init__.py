"""The command line: finds the command, and turns failures into messages and exit statuses."""

import gc
import importlib
import json
import sys
from collections.abc import Mapping
from typing import Any, NoReturn

import click

from analysis.errors import AnalysisError
from daq import system
from daq.errors import BrokeOff, InputError
from veplab import __version__
from veplab.terminal import say, spell_out_the_unprintable


class _LazyGroup(click.Group):
    """Lists its commands without importing them, so that help needs no NumPy.

    `jobs` gives each command's function in `veplab.api`, if it is no group, and its summary.
    """

    def __init__(self, jobs: Mapping[str, tuple[str, str]], **options: Any) -> None:
        super().__init__(**options)
        self.jobs = jobs

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.jobs)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name in self.commands or name not in self.jobs:
            return self.commands.get(name)
        from veplab.cli.commands import command_for

        module, function = self.jobs[name][0].split(".")
        job = getattr(importlib.import_module(f"veplab.api.{module}"), function)
        if not gc.isenabled():  # As `main` left it.
            system.keep_what_is_loaded()
        return command_for(name, job)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in self.jobs.items()])


_analyze = _LazyGroup(
    {
        "eigen": ("analyses.eigenfunctions", "Split an average into eigenfunctions."),
        "cit": ("analyses.cortical_image", "Image the potential on the cortex."),
        "inverse": ("analyses.current_density", "Reconstruct current densities."),
        "dipole": ("analyses.fit_dipoles", "Fit moving, rotating or fixed dipoles."),
        "music": ("analyses.music", "Scan for several sources."),
    },
    name="analyze",
    help="Look for the sources of an average.",
)
_veplab = _LazyGroup(
    {
        "demo": ("recording.demo", "Record from a simulated subject, to see how it all works."),
        "doctor": ("troubleshooting.doctor", "Try each part of veplab on this machine."),
        "run": ("recording.run", "Record one run."),
        "exam": ("examining.examine", "Record each eye at two check sizes, twice."),
        "calibrate": ("calibrating.calibrate", "Measure and store the display's lag."),
        "screen": ("screens.measure_screen", "Measure and store the screen's size or luminance."),
        "review": ("reviewing.review", "Open stored runs and exams in the page, and amend them."),
        "norms": ("cohorts.make_norms", "Make the lab's limits from its controls' exams."),
        "compare": ("cohorts.compare_visits", "Show one person's exams over time."),
        "average": ("averages.average", "Average a recording."),
        "batch": ("batches.batch", "Average a folder of recordings, for one table."),
        "group": ("groups.group", "Average and compare the people of a study."),
        "threshold": ("thresholds.threshold", "Find a threshold in a table of amplitudes."),
        "conversion": ("thresholds.make_conversion", "Fit the lab's conversion to logMAR."),
        "report": ("reporting.export_report", "Write a report as PDF, with figures and methods."),
        "info": ("inspecting.info", "Say what a recording holds."),
        "analyze": ("", "Look for the sources of an average."),
        "anatomy": ("anatomy.anatomy", "Make a head model from a T1 image."),
        "export": ("exporting.export", "Write runs as BIDS, CSV or EDF+."),
        "sim": ("hardware.simulate", "Be a front end, with a subject, on a serial port."),
        "check": ("hardware.check_board", "Test a board against the protocol."),
        "devices": ("hardware.list_devices", "List serial ports and LSL streams."),
        "reproduce": ("analyses.reproduce", "Repeat the experiments of a paper on simulated data."),
    },
    name="veplab",
    commands=[_analyze],
    help="Record and analyse visual evoked potentials. Research software, not a medical device.",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
click.version_option(__version__, prog_name="veplab")(_veplab)


def main() -> NoReturn:
    gc.disable()  # Until the command's libraries have loaded.
    spell_out_the_unprintable()
    try:
        sys.exit(_veplab.main(prog_name="veplab", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        _leave(error.format_message(), error.exit_code)
    except (InputError, AnalysisError, BrokeOff) as error:
        say(f"Error: {error}")
        _leave(str(error), 1 if isinstance(error, BrokeOff) else 2)
    except click.Abort:
        say("Interrupted.")
        _leave("Interrupted.", 1)


def _leave(message: str, status: int) -> NoReturn:
    if "--json" in sys.argv:
        click.echo(json.dumps({"error": message}))
    sys.exit(status)
