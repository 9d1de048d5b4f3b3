"""The parts that a session works with: a source, a stimulus and the clock that they share."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from daq import lsl
from daq.errors import InputError
from daq.external_markers import ExternalMarkers
from daq.front_end import FrontEnd
from daq.markers import Marker, Stimulus, StimulusStatus
from daq.sources.muse import MUSE_AUX
from daq.stream import VOLTAGE_KINDS, LiveSource, StreamInfo
from stimulus.launch import StimulusProcess, require_window
from stimulus.schedule import Choice, planned
from stimulus.settings import PHOTOSENSITIVITY_WARNING
from veplab.presets import load_settings
from veplab.protocols import protocol_of
from veplab.settings import DeviceSettings, RejectSettings, Settings
from veplab.terminal import say

StimulusKind = Literal["psychopy", "headless", "external"]

CONFIGURABLE = ("rate_hz", "gain", "lowpass_hz", "notch_hz")

_TEST_TONES = (
    "This board plays test tones far larger than EEG, so amplitude rejection is off unless you "
    "change its settings."
)


@dataclass
class Rig:
    source: LiveSource
    #: Makes the stimulus of one run.
    stimulus: Callable[[Settings], Stimulus]
    kind: StimulusKind
    now: Callable[[], float] = lsl.now
    #: The clock is LSL's and the samples are not on LSL yet, so others may want them there.
    shareable: bool = False
    #: The clock runs as fast as it can.
    is_virtual: bool = False
    #: Gives a simulator's source anew, with or without the subject's electrodes at the eyes.
    rewired: Callable[[bool], LiveSource] | None = None

    def warnings(self) -> tuple[str, ...]:
        """What the source has had to assume."""
        own = tuple(getattr(self.source, "warnings", ()))
        return (*own, _TEST_TONES) if self._plays_test_tones() else own

    def adapt(self, settings: Settings) -> Settings:
        """The settings, with any default that cannot suit this source replaced."""
        if self._plays_test_tones() and settings.reject == RejectSettings():
            off = {"reject.peak_to_peak_uv": "off", "reject.blink_uv": "off"}
            return load_settings(None, off, settings)
        return settings

    def _plays_test_tones(self) -> bool:
        return getattr(self.source, "plays_test_tones", False)


@dataclass(frozen=True)
class RigChoice:
    """Where samples and markers come from."""

    #: sim, sim:SCENARIO, lsl:NAME, brainflow:BOARD, a serial port or a pyserial URL.
    source: str
    stimulus: StimulusKind
    virtual_clock: bool = False
    lsl_network: bool = False
    #: The simulated subject has electrodes at the eyes throughout, whatever the protocol.
    perg: bool = False


@contextmanager
def open_rig(choice: RigChoice, settings: Settings) -> Iterator[Rig]:
    source, kind = choice.source, choice.stimulus
    _check_markers(kind, settings)
    check_stimulus(kind, settings)
    perg = choice.perg or protocol_of(settings).needs_eye_electrodes
    if choice.virtual_clock:
        if not _is_simulator(source) or kind != "headless":
            raise InputError("The virtual clock needs --source sim and --stimulus headless.")
        from hil_sim.scenario import load_scenario
        from hil_sim.virtual import VirtualRig

        simulator = VirtualRig(load_scenario(_scenario_of(source), perg))

        def rebuilt(perg: bool) -> LiveSource:
            simulator.rebuild(load_scenario(_scenario_of(source), perg))
            return _virtual_source(simulator)

        yield replace(virtual_rig(simulator, settings), rewired=None if choice.perg else rebuilt)
        return
    if choice.lsl_network:
        lsl.allow_network()
    if kind == "psychopy":
        require_window()
        say(f"Warning: {PHOTOSENSITIVITY_WARNING}")
    with ExitStack() as stack:

        def connect(perg: bool) -> LiveSource:
            stack.close()
            live = _open_source(replace(choice, perg=perg), settings, stack)
            stack.callback(live.close)
            return live

        def stimulus(settings: Settings) -> Stimulus:
            serial = rig.source.info.device.get("serial") or None
            if settings.markers.channel:
                return _OnATriggerChannel()
            if kind == "external":
                return ExternalMarkers(settings.markers.stream, serial)
            return StimulusProcess(
                protocol_of(settings).stimulus(),
                settings.screen,
                window=kind == "psychopy",
                device=serial,
                eye=settings.eye,
            )

        rig = Rig(connect(perg), stimulus, kind, shareable=not source.startswith("lsl:"))
        rig.rewired = connect if _is_simulator(source) and not choice.perg else None
        _set_up(rig.source, settings.device)
        yield rig


def virtual_rig(simulator: Any, settings: Settings) -> Rig:
    """The real driver on a `hil_sim.virtual.VirtualRig`, whose clock runs as fast as it can."""
    _set_up(source := _virtual_source(simulator), settings.device)

    def stimulus(settings: Settings) -> Stimulus:
        choice = Choice()
        schedule = planned(protocol_of(settings).stimulus(), settings.eye, choice)
        return simulator.stimulus(schedule=schedule, choose=choice.make)

    return Rig(source, stimulus, "headless", simulator.now, is_virtual=True)


def _virtual_source(simulator: Any) -> LiveSource:
    return FrontEnd(
        "virtual", clock=simulator.now, sleep=simulator.sleep, open_port=simulator.open_port
    )


def _scenario_of(source: str) -> Path | None:
    """The scenario that a simulated source names, if it names one."""
    return Path(source.removeprefix("sim:")) if source.startswith("sim:") else None


def check_stimulus(kind: StimulusKind, settings: Settings, may_flicker: bool = True) -> None:
    """The photosensitivity limit holds for what veplab shows, not for what it measures.

    The settings may allow passing it, and then each person needs `may_flicker` too.
    """
    if kind == "external":
        return
    shown = protocol_of(settings).stimulus()
    if not may_flicker and 1 / shown.shortest_interval_s > fastest_safe_hz(settings) + 1e-6:
        raise InputError(
            "This passes the photosensitivity limit of three flashes (six reversals) a second. "
            "Lower the rate or, if it is safe for this person too, tick 'Fast flicker is safe'."
        )


def fastest_safe_hz(settings: Settings) -> float:
    return 1 / settings.stimulus.model_copy(update={"allow_fast_flicker": False}).shortest_allowed_s


def _is_simulator(source: str) -> bool:
    return source == "sim" or source.startswith("sim:")


def _set_up(source: LiveSource, device: DeviceSettings) -> None:
    if values := device.model_dump(include=set(CONFIGURABLE), exclude_none=True):
        source.configure(**values)


def named(info: StreamInfo, device: DeviceSettings) -> StreamInfo:
    """The stream under the user's names for its electrodes."""
    info = replace(info, reference=device.reference or info.reference)
    if not device.channels:
        return info
    columns = info.columns(*VOLTAGE_KINDS)
    names: Mapping[int, str] = dict(zip(columns, device.channels, strict=False))
    channels = tuple(names.get(column, name) for column, name in enumerate(info.channels))
    unnamed = [info.channels[column] for column in columns[len(device.channels) :]]
    is_whole = len(device.channels) == len(columns) or unnamed == [MUSE_AUX]
    if not is_whole or len(set(channels)) != len(channels):
        raise InputError(
            f"device.channels must give {len(columns)} different names, one for each of: "
            f"{', '.join(info.channels[column] for column in columns)}."
        )
    return replace(info, channels=channels)


def _check_markers(kind: StimulusKind, settings: Settings) -> None:
    markers = settings.markers
    if kind != "external" and (markers.channel or markers.stream):
        raise InputError(
            "markers.stream and markers.channel are for someone else's markers. "
            "Add --stimulus external, or take them out."
        )
    if markers.channel and markers.stream:
        raise InputError("Markers come from a stream or from a channel. Give only one of them.")


def _open_source(choice: RigChoice, settings: Settings, stack: ExitStack) -> LiveSource:
    source, kind, device = choice.source, choice.stimulus, settings.device
    scheme, _, name = source.partition(":")
    if scheme == "lsl":
        from daq.sources.lsl import LslSource

        return LslSource(name, unit=device.unit)
    if scheme == "brainflow":
        from daq.sources.brainflow import BrainFlowSource

        return BrainFlowSource(name, device.brainflow, unit=device.unit, reference=device.reference)
    if _is_simulator(source):
        from hil_sim.launch import SimulatorProcess

        simulator = SimulatorProcess(
            _scenario_of(source),
            markers=settings.markers.stream,
            follow_external=kind == "external",
            perg=choice.perg,
        )
        stack.callback(simulator.close)
        if not simulator.has_boot_loader:
            return FrontEnd(simulator.port, baud=device.baud, boot_s=0)
        source = simulator.port
    return FrontEnd(source, baud=device.baud)


class _OnATriggerChannel:
    """Someone else's stimulus, whose markers the run finds among the samples."""

    def status(self) -> StimulusStatus:
        return StimulusStatus("ready")

    def markers(self) -> list[Marker]:
        return []

    def choose(self, code: str) -> None:
        """It is not ours to steer."""

    def play(self) -> None:
        """It is not ours to start, pause or close."""

    pause = close = play
