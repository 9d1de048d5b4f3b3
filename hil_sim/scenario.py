"""Everything that a simulation depends on. The same scenario gives the same signals."""

from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from daq.files.toml import read_toml
from daq.markers import Region
from daq.refusals import Strict, validated

Part = Literal[Region, "upper-left", "upper-right", "lower-left", "lower-right"]


class EyeSettings(Strict):
    #: Of the cortex's response. The retina's keeps its time.
    delay_ms: float = Field(default=0.0, ge=0, le=200)
    #: The parts of its field from which nothing reaches the cortex.
    blind: tuple[Part, ...] = ()
    #: The parts that have the delay.
    delayed: tuple[Part, ...] = ("full",)
    #: The reciprocal of the least contrast that it sees, at its best.
    sensitivity: float = Field(default=150.0, ge=1, le=1000)
    #: The standard deviation of the blur of its image. 1, 3 and 7 give limits of about 20, 9 and 4.
    blur_arcmin: float = Field(default=0.0, ge=0, le=120)
    #: The share of its response that is lost at middle sizes.
    notch: float = Field(default=0.0, ge=0, le=1)
    #: The height of its pattern ERG's P50 above the baseline.
    perg_uv: float = Field(default=4.0, ge=0, le=1000)

    @field_validator("blind", "delayed", mode="before")
    @classmethod
    def _one_or_more(cls, parts: object) -> object:
        return [parts] if isinstance(parts, str) else parts


class ResponseSettings(Strict):
    """The evoked response, as seen at Oz against Fz."""

    #: The height of the main peak above the baseline. 0 is a subject who does not respond.
    amplitude_uv: float = Field(default=10.0, ge=0, le=1000)
    latency_shift_ms: float = Field(default=0.0, ge=-40, le=300)
    #: Each number is another person, with a shape, size, time and place of response of their own.
    #: 0 is the textbook's.
    person: int = Field(default=0, ge=0)
    inverted: bool = False
    #: Splits the main peak into two, this far apart.
    double_peak_ms: float = Field(default=0.0, ge=0, le=100)
    #: The standard deviation of a single response's size, as a share of the mean.
    variability: float = Field(default=0.1, ge=0, le=1)
    #: From when to when the subject looks away, counted from when the board first streams.
    away_s: tuple[float, float] = (0.0, 0.0)
    left_eye: EyeSettings = EyeSettings()
    right_eye: EyeSettings = EyeSettings()
    #: Each eye's whole field goes to the opposite hemisphere.
    misrouted: bool = False


class NoiseSettings(Strict):
    """All that reaches the electrodes besides the response."""

    #: Real EEG in place of the 1/f noise and alpha.
    recording: Path | None = None
    #: Three standard deviations of 1/f noise and alpha together, at Oz against Fz.
    background_uv: float = Field(default=50.0, ge=0, le=10_000)
    #: Alpha's share of that power.
    alpha_share: float = Field(default=0.5, ge=0, le=1)
    alpha_hz: float = Field(default=10.2, ge=4, le=20)
    #: The standard deviation of each channel's drift.
    drift_uv: float = Field(default=25.0, ge=0, le=100_000)
    hum_uv: float = Field(default=4.0, ge=0, le=10_000)
    hum_hz: float = Field(default=60.0, ge=10, le=400)
    #: Holds the hum at exactly `hum_hz`, so that regular stimuli always meet it in one phase.
    hum_locked: bool = False
    blinks_per_minute: float = Field(default=6.0, ge=0, le=120)
    #: The share of stimuli at which the subject blinks.
    evoked_blinks: float = Field(default=0.0, ge=0, le=1)
    #: A typical blink at Fpz against Fz.
    blink_uv: float = Field(default=150.0, ge=0, le=10_000)


class ElectrodeSettings(Strict):
    """An electrode that is not left to chance. Above 5 kΩ it picks up more hum and noise."""

    kohm: float = Field(ge=0.1, le=10_000)
    #: After so many measurements, the next finds it good, as if the operator had mended it.
    mended_after: int | None = Field(default=None, ge=1)


class DisplaySettings(Strict):
    """From a marker's stamp to light at the eye."""

    lag_ms: float = Field(default=10.0, ge=0, le=500)
    #: The lag's standard deviation.
    jitter_ms: float = Field(default=0.3, ge=0, le=50)
    #: On the virtual clock, the share of markers that come a frame late, and move all that follow.
    dropped_frames: float = Field(default=0.0, ge=0, le=0.5)


class PhotodiodeSettings(Strict):
    #: A `trigger` gives a short pulse with the light. `absent`: the board declares no input.
    input: Literal["photodiode", "trigger", "not-connected", "absent"] = "photodiode"
    #: It sees each stimulus of a train, as one on the pattern would, and not only the first.
    every_stimulus: bool = False
    #: The backlight's pulse rate, which chops the light; 0 is a steady backlight.
    flicker_hz: float = Field(default=0.0, ge=0, le=2000)
    #: The share of stimuli that give no edge.
    missing: float = Field(default=0.0, ge=0, le=1)
    spurious_per_minute: float = Field(default=0.0, ge=0, le=6000)


class BoardSettings(Strict):
    bits: Literal[8, 12, 16, 24] = 8
    #: The inputs of P3 and P4 go to an electrode at each eye.
    perg: bool = False
    #: Positive is a crystal that runs fast.
    crystal_ppm: float = Field(default=30.0, ge=-100_000, le=100_000)
    baud: int = Field(default=1_000_000, ge=9600)
    #: The host gets bytes this often, as from a USB adapter's latency timer.
    usb_batch_ms: float = Field(default=4.0, ge=1, le=1000)
    buffer_samples: int = Field(default=65_536, ge=0, le=1_000_000)
    #: Close to 2**32, the index wraps early in the run.
    first_index: int = Field(default=0, ge=0, lt=2**32)
    #: As a stock Arduino Mega: opening the port resets it, and a byte holds it in its boot loader.
    boot_loader: bool = False
    measures_impedance: bool = True


FaultKind = Literal[
    "flip-bytes",
    "drop-bytes",
    "insert-bytes",
    "repeat-frames",
    "burst",
    "stall",
    "unplug",
    "reset",
    "lose-ack",
    "electrode-pop",
    "electrode-loss",
    "electrode-saturation",
    "late-marker",
    "repeated-marker",
    "missing-marker",
    "swapped-markers",
    "stimulus-dies",
    "twin-marker-stream",
]
#: These strike markers that the simulator itself sends.
MARKER_FAULTS: tuple[FaultKind, ...] = (
    "late-marker",
    "repeated-marker",
    "missing-marker",
    "swapped-markers",
    "stimulus-dies",
)


class Fault(Strict):
    kind: FaultKind
    #: Counted from when the board first streams.
    at_s: float = Field(ge=0)
    #: How long it lasts; for a late marker, how late it is.
    duration_s: float = Field(default=1.0, gt=0)
    #: How many bytes, frames, acknowledgements or markers it strikes.
    count: int = Field(default=1, ge=1, le=100_000)
    channel: str = "Oz"

    @property
    def until_s(self) -> float:
        return self.at_s + self.duration_s


class Scenario(Strict):
    seed: int = Field(default=0, ge=0)
    response: ResponseSettings = ResponseSettings()
    noise: NoiseSettings = NoiseSettings()
    electrodes: dict[str, ElectrodeSettings] = Field(default_factory=dict)
    display: DisplaySettings = DisplaySettings()
    photodiode: PhotodiodeSettings = PhotodiodeSettings()
    board: BoardSettings = BoardSettings()
    faults: tuple[Fault, ...] = ()

    @field_validator("faults", mode="before")
    @classmethod
    def _is_a_list(cls, faults: object) -> object:
        if isinstance(faults, dict):
            raise ValueError("Begin each fault with [[faults]], in double brackets")
        return faults

    def faults_of(self, *kinds: FaultKind) -> list[Fault]:
        """In order of time."""
        chosen = (fault for fault in self.faults if fault.kind in kinds)
        return sorted(chosen, key=lambda fault: fault.at_s)


def load_scenario(path: Path | None, perg: bool = False) -> Scenario:
    """The scenario in a TOML file, or the default one. Paths count from the file's folder.

    With `perg` it has electrodes at the eyes, whatever the file says.
    """
    scenario = validated(Scenario, read_toml(path), str(path)) if path else Scenario()
    if perg:
        board = scenario.board.model_copy(update={"perg": True})
        scenario = scenario.model_copy(update={"board": board})
    if not (path and scenario.noise.recording):
        return scenario
    noise = scenario.noise.model_copy(update={"recording": path.parent / scenario.noise.recording})
    return scenario.model_copy(update={"noise": noise})
