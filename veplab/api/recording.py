"""Recording runs. Until the session has ended, nothing here imports MNE or matplotlib."""

import os
from typing import TYPE_CHECKING

from daq.errors import BrokeOff, InputError
from stimulus.launch import can_show_window, window_obstacle
from veplab.api.answer import Answer, Unfinished
from veplab.api.choices import (
    AveragingOptions,
    Numbers,
    SessionSettings,
    SettingsOptions,
)
from veplab.live.result_writer import EndedRun
from veplab.live.rig import RigChoice, StimulusKind
from veplab.options import File, Options, OutOptions, job, option
from veplab.presets import load_settings
from veplab.results.text import describe_result
from veplab.serve.page import Address
from veplab.serve.service import Outputs, RunFolders, open_service, record_runs
from veplab.settings import Settings
from veplab.terminal import say

if TYPE_CHECKING:
    from veplab.api.results import Result


class RigOptions(SettingsOptions):
    takes = "rig markers"

    source: str = option(
        ...,
        "--source SOURCE",
        "A serial port or pyserial URL, sim, sim:SCENARIO.toml, lsl:NAME or brainflow:BOARD.",
    )
    stimulus: StimulusKind = option(
        "psychopy", "--stimulus KIND", "A window, markers alone, or someone else's markers."
    )
    lsl_network: bool = option(False, "--lsl-network", "Let LSL look beyond this machine.")
    virtual_clock: bool = option(False, "--virtual-clock", "Run the simulator as fast as it can.")

    @property
    def rig_choice(self) -> RigChoice:
        return RigChoice(self.source, self.stimulus, self.virtual_clock, self.lsl_network)


class PageOptions(Options):
    browser: bool = option(True, "--no-browser", "Serve the page without opening it.")
    http_port: int | None = option(None, "--http-port PORT", "[default: 8765]", ge=0, le=65535)
    http_host: str = option(
        "127.0.0.1", "--http-host ADDRESS", "Beyond loopback this needs VEPLAB_HTTP_TOKEN."
    )

    @property
    def address(self) -> Address:
        return Address(self.http_host, self.http_port, os.environ.get("VEPLAB_HTTP_TOKEN") or None)


class OutputOptions(PageOptions, OutOptions):
    #: Serve the live page, and keep a person who has been shown it there after the last run.
    page: bool = False
    linger: bool = False
    mqtt: str | None = option(None, "--mqtt mqtt://HOST:PORT", "Publish to this broker.")
    mqtt_ca: File | None = option(None, "--mqtt-ca FILE", "For mqtts://.")
    mqtt_commands: bool = option(False, "--mqtt-commands", "Obey commands from the broker.")
    mqtt_personal: bool = option(
        False, "--mqtt-personal", "Publish the subject's age, sex and acuity, and your notes."
    )

    @property
    def outputs(self) -> Outputs:
        broker = None
        if self.mqtt:
            from veplab.serve.mqtt import parse_broker

            broker = parse_broker(
                self.mqtt, os.environ, self.mqtt_ca, self.mqtt_commands, self.mqtt_personal
            )
        elif self.mqtt_ca or self.mqtt_commands or self.mqtt_personal:
            raise InputError("The options that begin --mqtt- need a broker. Name it with --mqtt.")
        return Outputs(self.progress, self.address if self.page else None, self.browser, broker)


class SessionOptions(OutputOptions, SessionSettings):
    checks: Numbers = option(None, "--checks DEG[,DEG]", "Check sizes; several are interleaved.")
    wait: bool = option(False, "--wait", "Preview first, and stay open for further runs.")


class RunOptions(SessionOptions, AveragingOptions, RigOptions):
    takes = "eye"


class DemoOptions(SessionOptions):
    headless: bool = option(False, "--headless", "Show no checkerboard, even with a display.")


@job
def run(options: RunOptions) -> Answer:
    """Record one run, and store its raw data, average and report.

    Ctrl-C ends the run and keeps its average.
    """
    return _operate(options, options.rig_choice, options.chosen())


@job
def record(options: RunOptions) -> "Result":
    """As `veplab run`. Returns the last run. One that broke off is stored, and raises BrokeOff."""
    if not (folder := _operate(options, options.rig_choice, options.chosen())["folder"]):
        raise BrokeOff("The run was stopped before anything had been recorded.")
    from veplab.api.results import load

    return load(folder)


@job
def demo(options: DemoOptions) -> Answer:
    """Record from a simulated subject, with a real checkerboard where there is a display."""
    window = not options.headless and can_show_window()
    if not window and not options.headless:
        say(f"No checkerboard is shown. {window_obstacle()}.")
    # A window does not hide the page on a single screen. The demo's rig is known to have a
    # photodiode, so its first sweeps need not wait for that to be found out.
    base = load_settings(None, {"screen.fullscreen": False, "timing.source": "photodiode"})
    rig = RigChoice("sim", "psychopy" if window else "headless")
    return _operate(options, rig, options.chosen(base))


def _operate(options: SessionOptions, rig_choice: RigChoice, settings: Settings) -> Answer:
    """Record a run and, if someone is at the page, as many more as they ask for."""
    outputs = options.outputs
    if options.wait and not (outputs.page or options.mqtt_commands):
        raise InputError("With `wait`, nobody could give the order to start. Add page=True.")
    folders = RunFolders(options.out)
    with open_service(rig_choice, outputs, settings, folders.usual) as service:
        stay = options.wait or (service.attended and options.linger)
        ending = record_runs(service.session, folders, options.wait, stay)
    if not service.session.ended_runs:
        return Answer({"conditions": [], "folder": None}, "Nothing was recorded.")
    *earlier, last = service.session.ended_runs
    for ended_run in earlier:
        say(_describe(ended_run))
    broke = ending.message if ending and ending.status == "broke off" else None
    if not last.result:
        raise BrokeOff(broke or last.error)
    answer = Answer({**last.result.as_json(), "folder": str(last.folder)}, _describe(last))
    if broke:
        answer["error"] = broke
        raise Unfinished(f"The run broke off. {broke} What it has is in {last.folder}.", answer)
    if last.error:
        say(f"Warning: {last.error}")
    return answer


def _describe(ended_run: EndedRun) -> str:
    if not (result := ended_run.result):
        return f"{ended_run.folder}: {ended_run.error}"
    ending = [result.ending.message] if result.ending else []
    who = [f"Subject {result.settings.subject}"] if result.settings.subject else []
    return "\n".join([*who, *ending, describe_result(result), f"Stored in {ended_run.folder}"])
