"""Finding, checking and simulating boards."""

import os
import threading
from collections.abc import Callable
from dataclasses import asdict

from rich.console import Console

from daq import lsl, system
from daq.errors import InputError
from daq.files.options import ReadOptions
from daq.front_end.link import Connection
from daq.front_end.survey import PortFacts, survey
from firmware_protocol.messages import BAUD
from veplab.api.answer import Answer
from veplab.boards import suite
from veplab.options import File, Options, ReadingOptions, job, option
from veplab.storage import write_text
from veplab.terminal import say

_STREAM_FIELDS = ("name", "type", "channel_count", "rate_hz", "source_id", "host", "uid")


class CheckOptions(Options):
    port: str = option(..., "PORT")
    baud: int = option(BAUD, "--baud N", ge=1)
    emulated: bool = option(
        False, "--emulated", "It may be slower than real time: skip true rate and latency."
    )
    junit: File | None = option(None, "--junit FILE", "Also write the results as JUnit XML.")


@job
def check_board(options: CheckOptions) -> Answer:
    """Test the board on PORT, a serial port or pyserial URL, against the protocol.

    Have nobody attached to it. The exit status is 1 if a check fails.
    """
    junit = options.junit
    if junit and (
        junit.is_dir() or not (junit.parent.is_dir() and os.access(junit.parent, os.W_OK))
    ):
        raise InputError(
            f"Cannot write {junit}. Give --junit a file in a folder that you can write to."
        )
    with Console(stderr=True, quiet=not options.progress).status("Checking the board") as spinner:
        report = suite.check_board(
            Connection(options.port, options.baud),
            wall_time=not options.emulated,
            progress=lambda check: spinner.update(f"Checking the board: {check.name} done"),
        )
    if junit:
        write_text(junit, report.as_junit())
    return Answer(report.as_json(), report.as_table(), int(not report.passed))


class SimulateOptions(ReadingOptions):
    scenario: File | None = option(None, "--scenario FILE.toml", "Subject, display and faults.")
    replay: File | None = option(None, "--replay RECORDING", "Play this in the subject's place.")
    socket: bool = option(False, "--socket", "Listen on a loopback socket, not a pseudo-terminal.")
    markers: str | None = option(None, "--markers NAME", "The LSL stream of your own experiment.")
    #: Is given the port, once that can be opened.
    ready: Callable[[Answer], object] = print
    #: Ends the simulation, in place of Ctrl-C.
    stop: threading.Event | None = None


@job
def simulate(options: SimulateOptions) -> None:
    """Be a front end with a virtual subject, until Ctrl-C. The first line is the port to open."""
    from hil_sim import server

    replay, markers = options.replay, options.markers
    if replay and markers:
        raise InputError("A replay sends its own markers. Leave out --markers.")
    if not replay and options.reading != ReadOptions():
        raise InputError("Options such as --rate describe a recording. Give one with --replay.")
    board = server.Server(
        server.ServerOptions(
            options.scenario, replay, options.socket, markers, True, options.reading
        )
    )
    stop = options.stop or server.stop_on(*system.stop_signals())
    options.ready(Answer({"port": board.port, "serial": board.serial}, board.port))
    if options.progress:
        stimulus = "external" if replay or markers else "headless"
        say(f"Record with: veplab run --source {board.port} --stimulus {stimulus}")
    board.serve(stop, say)


class DeviceOptions(Options):
    network: bool = option(False, "--network", "Look for LSL streams on other machines too.")


@job
def list_devices(options: DeviceOptions) -> Answer:
    """List serial ports and LSL streams, with what stands in the way of using them."""
    if options.network:
        lsl.allow_network()
    ports, (streams, note) = survey(), _streams()
    values = {
        "ports": [asdict(port) for port in ports],
        "streams": [{name: getattr(stream, name) for name in _STREAM_FIELDS} for stream in streams],
        "lsl_note": note,
    }
    lines = ["Serial ports (--source PORT):"]
    lines += [line for port in ports for line in _port_lines(port)] or [
        "  None. Plug the board in, or start a simulated one with `veplab sim`."
    ]
    lines.append("LSL streams (--source lsl:NAME):")
    lines += [f"  {stream}" for stream in streams] or ["  None."]
    return Answer(values, "\n".join([*lines, f"  {note}"] if note else lines))


def _streams() -> tuple[list[lsl.Stream], str]:
    try:
        streams = lsl.list_streams()
    except InputError as error:  # The ports are worth listing even without liblsl.
        return [], str(error)
    confined = lsl.stays_on_this_machine()
    return streams, "Only this machine was searched; --network looks further." if confined else ""


def _port_lines(port: PortFacts) -> list[str]:
    usb = f"(USB {port.usb_id})" if port.usb_id else ""
    lines = ["  " + "  ".join(filter(None, (port.port, port.description, usb)))]
    if port.stable_name:
        lines.append(f"    This name stays the same after a replug: {port.stable_name}")
    return lines + [f"    {advice}" for advice in port.advice]
