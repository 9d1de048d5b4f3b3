# Made by scripts/signatures.py from the jobs' options.
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from threading import Event
from typing import Any, Literal

from analysis.errors import AnalysisError as AnalysisError
from daq.errors import BrokeOff as BrokeOff
from daq.errors import InputError as InputError
from veplab.api.analyses import Analysis as Analysis
from veplab.api.answer import Answer
from veplab.api.groups import Group as Group
from veplab.api.results import Result as Result
from veplab.api.results import load as load

__version__: str

def anatomy(
    image: str | PathLike[str],
    *,
    progress: bool = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    width_mm: float | None = ...,
    figures: bool = ...,
    positions: str | PathLike[str] | None = ...,
    nasion: tuple[float, float, float] | None = ...,
    lpa: tuple[float, float, float] | None = ...,
    rpa: tuple[float, float, float] | None = ...,
) -> Answer:
    """Find the skin, the skull and the cortex in a T1 image, and fit electrodes to them.

    T1 is a NIfTI or MGZ file of the whole head, with voxels of 1 to 3 mm. Give the folder to
    `veplab analyze` as --subject.
    """

def average(
    recording: Any,
    *,
    progress: bool = ...,
    settings: str | PathLike[str] | Mapping[str, Any] | None = ...,
    band_hz: tuple[Any, Any] | None = ...,
    channel: Sequence[str] | str | None = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    automatic: bool = ...,
    rate_hz: float | None = ...,
    unit: str | None = ...,
    channel_names: Sequence[str] | str | None = ...,
    events_file: str | PathLike[str] | None = ...,
    event_column: str | None = ...,
    event_mask: int | None = ...,
    steps: Sequence[int] | int | str = ...,
    stream: str | None = ...,
    encoding: str | None = ...,
    kinds: Mapping[str, Literal["eeg", "eog", "photodiode", "trigger", "misc"]] = ...,
    events_beside: bool = ...,
    layout: Literal["continuous", "sweeps", "average"] | None = ...,
    transpose: bool | None = ...,
    start_ms: float | None = ...,
    event_clock: Literal["start", "file"] | None = ...,
    cursors: Mapping[str, float] | None = ...,
    analyses: bool = ...,
    report: bool = ...,
    measured: Callable[[str], object] | None = ...,
    preset: Literal[
        "reversal",
        "flash",
        "half-fields",
        "multifocal",
        "onset",
        "paper",
        "perg",
        "none",
        "steady",
        "threshold",
        "contrast-threshold",
    ]
    | None = ...,
    metrics: Mapping[str, tuple[str, float, float]] | None = ...,
    versus: Sequence[tuple[str, str]] | tuple[str, str] | None = ...,
    events: Sequence[str] | str | None = ...,
    window_ms: tuple[float, float] | None = ...,
    baseline_ms: Literal["auto", "off"] | tuple[float | None, float | None] | None = ...,
    weighted: bool | None = ...,
    overlap: bool | None = ...,
    invert: bool | None = ...,
    reject_uv: float | Literal["off"] | None = ...,
    blinks: Literal["reject", "correct"] | None = ...,
    interpolate: Sequence[str] | str | None = ...,
    photodiode: str | None = ...,
    display_lag_ms: float | None = ...,
    filter_delay_ms: float | None = ...,
    perg: Sequence[str] | str | None = ...,
    steady_hz: float | None = ...,
    threshold_steps: Sequence[float] | None = ...,
    adaptive: bool | None = ...,
    log_precision: float | None = ...,
    conversion: str | PathLike[str] | Mapping[str, Any] | None = ...,
) -> Result:
    """Average a recording, measure its peaks and write a report.

    Several recordings of one person are averaged together. A run of veplab's own is averaged
    with the settings that it was recorded with and the changes made in review, unless options
    say otherwise.
    """

def batch(
    folder: str | PathLike[str],
    *,
    progress: bool = ...,
    settings: str | PathLike[str] | Mapping[str, Any] | None = ...,
    band_hz: tuple[Any, Any] | None = ...,
    channel: Sequence[str] | str | None = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    automatic: bool = ...,
    rate_hz: float | None = ...,
    unit: str | None = ...,
    channel_names: Sequence[str] | str | None = ...,
    events_file: str | PathLike[str] | None = ...,
    event_column: str | None = ...,
    event_mask: int | None = ...,
    steps: Sequence[int] | int | str = ...,
    stream: str | None = ...,
    encoding: str | None = ...,
    kinds: Mapping[str, Literal["eeg", "eog", "photodiode", "trigger", "misc"]] = ...,
    events_beside: bool = ...,
    layout: Literal["continuous", "sweeps", "average"] | None = ...,
    transpose: bool | None = ...,
    start_ms: float | None = ...,
    event_clock: Literal["start", "file"] | None = ...,
    pattern: str = ...,
    pool: bool = ...,
    report: bool = ...,
    jobs: int | None = ...,
    scheduler: str | None = ...,
    preset: Literal[
        "reversal",
        "flash",
        "half-fields",
        "multifocal",
        "onset",
        "paper",
        "perg",
        "none",
        "steady",
        "threshold",
        "contrast-threshold",
    ]
    | None = ...,
    metrics: Mapping[str, tuple[str, float, float]] | None = ...,
    versus: Sequence[tuple[str, str]] | tuple[str, str] | None = ...,
    events: Sequence[str] | str | None = ...,
    window_ms: tuple[float, float] | None = ...,
    baseline_ms: Literal["auto", "off"] | tuple[float | None, float | None] | None = ...,
    weighted: bool | None = ...,
    overlap: bool | None = ...,
    invert: bool | None = ...,
    reject_uv: float | Literal["off"] | None = ...,
    blinks: Literal["reject", "correct"] | None = ...,
    interpolate: Sequence[str] | str | None = ...,
    photodiode: str | None = ...,
    display_lag_ms: float | None = ...,
    filter_delay_ms: float | None = ...,
    perg: Sequence[str] | str | None = ...,
    steady_hz: float | None = ...,
    threshold_steps: Sequence[float] | None = ...,
    adaptive: bool | None = ...,
    log_precision: float | None = ...,
    conversion: str | PathLike[str] | Mapping[str, Any] | None = ...,
) -> Answer:
    """Average each recording in a folder or a BIDS data set, and write one table of measures.

    One that cannot be read gets a row with the cause, and the exit status is then 1. Whatever
    else is in the folder is listed as passed over. After Ctrl-C or a full disk, the same command
    finishes the work.
    """

def calibrate(
    source: str,
    *,
    progress: bool = ...,
    settings: str | PathLike[str] | Mapping[str, Any] | None = ...,
    stimulus: Literal["psychopy", "headless", "external"] = ...,
    lsl_network: bool = ...,
    virtual_clock: bool = ...,
    sweeps: int = ...,
    preset: Literal[
        "reversal",
        "flash",
        "half-fields",
        "multifocal",
        "onset",
        "paper",
        "perg",
        "none",
        "steady",
        "threshold",
        "contrast-threshold",
    ]
    | None = ...,
    rig: str | None = ...,
    markers: str | None = ...,
    trigger_channel: str | None = ...,
    photodiode: str | None = ...,
) -> Answer:
    """Measure the display's lag with a photodiode, and store it for runs that have none.

    Put the photodiode on the patch in the screen's corner. No subject or electrodes are needed.
    """

def check_board(
    port: str,
    *,
    progress: bool = ...,
    baud: int = ...,
    emulated: bool = ...,
    junit: str | PathLike[str] | None = ...,
) -> Answer:
    """Test the board on PORT, a serial port or pyserial URL, against the protocol.

    Have nobody attached to it. The exit status is 1 if a check fails.
    """

def compare_visits(
    exams: Sequence[str | PathLike[str]] | str | PathLike[str],
    *,
    progress: bool = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    width_mm: float | None = ...,
    figures: bool = ...,
    automatic: bool = ...,
    least_change_ms: float = ...,
    same_person: bool = ...,
) -> Answer:
    """Show one person's exams over time, and which differences pass the variation between visits.

    Each EXAM is an exam's folder, or a folder of them. Changes made in review count.
    """

def cortical_image(
    average: Any,
    *,
    progress: bool = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    width_mm: float | None = ...,
    figures: bool = ...,
    automatic: bool = ...,
    condition: str | None = ...,
    time_ms: float | None = ...,
    window_ms: tuple[float, float] | None = ...,
    noise_uv: float | None = ...,
    positions: str | PathLike[str] | None = ...,
    reference: str | None = ...,
    method: Literal["even", "paper"] = ...,
    layer_radius: float = ...,
    image_radius: float = ...,
    noise_ratio: float | Literal["measured"] | None = ...,
) -> Analysis:
    """Image the potential on the cortex (Kearfott et al.).

    Each AVERAGE is a run folder or an -ave.fif. With --window, every instant in it is imaged
    and saved as well.
    """

def current_density(
    average: Any,
    *,
    progress: bool = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    width_mm: float | None = ...,
    figures: bool = ...,
    automatic: bool = ...,
    condition: str | None = ...,
    time_ms: float | None = ...,
    window_ms: tuple[float, float] | None = ...,
    noise_uv: float | None = ...,
    positions: str | PathLike[str] | None = ...,
    reference: str | None = ...,
    cov: str | PathLike[str] | None = ...,
    head: Literal["bem", "sphere"] | None = ...,
    sources: Literal["cortex", "cortex-normals", "grid"] | None = ...,
    spacing_mm: float = ...,
    radii: Sequence[float] | str = ...,
    conductivities: Sequence[float] | str | None = ...,
    subject: str | PathLike[str] | None = ...,
    trans: str | PathLike[str] | None = ...,
    forward: str | PathLike[str] | None = ...,
    rule: Any = ...,
    misfit: float | None = ...,
    power: float | None = ...,
    normalise: Literal["component", "location"] = ...,
    laplacian: Literal["distance", "uniform"] = ...,
    l1_axes: Literal["data", "svd"] = ...,
    bound_nam: float | None = ...,
    method: Literal["mnls", "loreta", "l1-irls", "l1-sparse", "sloreta", "eloreta", "all"] = ...,
) -> Analysis:
    """Reconstruct the current density at one instant, and export it for a window."""

def doctor(
    *,
    progress: bool = ...,
    out: str | PathLike[str] = ...,
    config: str | PathLike[str] | None = ...,
    headless: bool = ...,
) -> Answer:
    """Try each part of veplab on this machine, with no subject, and say how to fix what fails.

    With a display it ends with six seconds of a faint reversing checkerboard. The JSON holds
    nothing personal. The exit status is 1 if a check fails.
    """

def eigenfunctions(
    average: Any,
    *,
    progress: bool = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    width_mm: float | None = ...,
    figures: bool = ...,
    automatic: bool = ...,
    condition: str | None = ...,
    time_ms: float | None = ...,
    window_ms: tuple[float, float] | None = ...,
    noise_uv: float | None = ...,
    positions: str | PathLike[str] | None = ...,
    reference: str | None = ...,
    rate_hz: float | None = ...,
    unit: str | None = ...,
    channel_names: Sequence[str] | str | None = ...,
    events_file: str | PathLike[str] | None = ...,
    event_column: str | None = ...,
    event_mask: int | None = ...,
    steps: Sequence[int] | int | str = ...,
    stream: str | None = ...,
    encoding: str | None = ...,
    kinds: Mapping[str, Literal["eeg", "eog", "photodiode", "trigger", "misc"]] = ...,
    events_beside: bool = ...,
    layout: Literal["continuous", "sweeps", "average"] | None = ...,
    transpose: bool | None = ...,
    start_ms: float | None = ...,
    event_clock: Literal["start", "file"] | None = ...,
    method: Literal["correlation", "covariance"] = ...,
    part: Literal["potential", "superficial", "deep"] = ...,
    keep: Sequence[int] = ...,
    without: Sequence[int] = ...,
    against: Sequence[str] | str = ...,
    min_uv: float = ...,
    band_hz: tuple[float, float] | None = ...,
) -> Analysis:
    """Split an average into eigenfunctions (Hjorth and Rodin).

    Each AVERAGE is a run folder, an -ave.fif, or a continuous recording, in which --window
    counts from the start.
    """

def examine(
    source: str,
    *,
    progress: bool = ...,
    settings: str | PathLike[str] | Mapping[str, Any] | None = ...,
    stimulus: Literal["psychopy", "headless", "external"] = ...,
    lsl_network: bool = ...,
    virtual_clock: bool = ...,
    fields: Sequence[Literal["full", "left", "right", "upper", "lower", "centre", "ring"]]
    | Literal["full", "left", "right", "upper", "lower", "centre", "ring"]
    | str
    | None = ...,
    contrasts: Sequence[float] | float | str | None = ...,
    band_hz: tuple[Any, Any] | None = ...,
    channel: Sequence[str] | str | None = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    browser: bool = ...,
    http_port: int | None = ...,
    http_host: str = ...,
    page: bool = ...,
    linger: bool = ...,
    mqtt: str | None = ...,
    mqtt_ca: str | PathLike[str] | None = ...,
    mqtt_commands: bool = ...,
    mqtt_personal: bool = ...,
    eyes: Sequence[str] | str | None = ...,
    checks_deg: Sequence[str] | str | None = ...,
    quick: bool = ...,
    plan: str | PathLike[str] | None = ...,
    replicates: int | None = ...,
    rest_s: float | None = ...,
    norms: str | PathLike[str] | None = ...,
    repeat: Sequence[str] | str = ...,
    unattended: bool = ...,
    preset: Literal[
        "reversal",
        "flash",
        "half-fields",
        "multifocal",
        "onset",
        "paper",
        "perg",
        "none",
        "steady",
        "threshold",
        "contrast-threshold",
    ]
    | None = ...,
    rig: str | None = ...,
    subject: str | None = ...,
    sweeps: int | None = ...,
    analyze: bool | None = ...,
    lsl_out: bool | None = ...,
    metrics: Mapping[str, tuple[str, float, float]] | None = ...,
    versus: Sequence[tuple[str, str]] | tuple[str, str] | None = ...,
    age_years: float | Literal["off"] | None = ...,
    sex: Literal["female", "male", "other"] | Literal["off"] | None = ...,
    acuity_right: str | None = ...,
    acuity_left: str | None = ...,
    texture: Literal["checks", "sine", "square"] | None = ...,
    cpd: float | None = ...,
    orientation_deg: float | None = ...,
    fixation: Literal["cross", "pictures"] | None = ...,
    allow_fast_flicker: bool | None = ...,
    sectors: int | None = ...,
    impedance: bool | None = ...,
    markers: str | None = ...,
    trigger_channel: str | None = ...,
    events: Sequence[str] | str | None = ...,
    window_ms: tuple[float, float] | None = ...,
    baseline_ms: Literal["auto", "off"] | tuple[float | None, float | None] | None = ...,
    weighted: bool | None = ...,
    overlap: bool | None = ...,
    invert: bool | None = ...,
    reject_uv: float | Literal["off"] | None = ...,
    blinks: Literal["reject", "correct"] | None = ...,
    interpolate: Sequence[str] | str | None = ...,
    photodiode: str | None = ...,
    display_lag_ms: float | None = ...,
    filter_delay_ms: float | None = ...,
    perg: Sequence[str] | str | None = ...,
    steady_hz: float | None = ...,
    threshold_steps: Sequence[float] | None = ...,
    adaptive: bool | None = ...,
    log_precision: float | None = ...,
    conversion: str | PathLike[str] | Mapping[str, Any] | None = ...,
    until_stable: bool | None = ...,
    precision_ms: tuple[float, float] | Literal["off"] | None = ...,
    until_detected: bool | None = ...,
    if_futile: bool | None = ...,
) -> Answer:
    """Record each eye at two check sizes, twice, or follow a --plan, and write one report.

    Guide it from the terminal or from the live page. To resume after an interruption, give the
    same --out.
    """

def export_report(
    folder: str | PathLike[str],
    *,
    progress: bool = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    width_mm: float | None = ...,
    automatic: bool = ...,
) -> Answer:
    """Write a stored report as PDF.

    FOLDER is that of a run, an average, an exam, a group, visits or an analysis, or one of their
    pages. A run or an exam also gets each figure as SVG and PDF, and a methods paragraph.
    """

def export_runs(
    folders: Sequence[str | PathLike[str]] | str | PathLike[str],
    *,
    progress: bool = ...,
    automatic: bool = ...,
    bids: str | PathLike[str] | None = ...,
    csv: str | PathLike[str] | None = ...,
    edf: str | PathLike[str] | None = ...,
    subject: str | None = ...,
    session: str | None = ...,
) -> list[Path]:
    """As `veplab export`. Returns the files written; its warnings are Python warnings."""

def fit_dipoles(
    average: Any,
    *,
    progress: bool = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    width_mm: float | None = ...,
    figures: bool = ...,
    automatic: bool = ...,
    condition: str | None = ...,
    time_ms: float | None = ...,
    window_ms: tuple[float, float] | None = ...,
    noise_uv: float | None = ...,
    positions: str | PathLike[str] | None = ...,
    reference: str | None = ...,
    cov: str | PathLike[str] | None = ...,
    head: Literal["bem", "sphere"] | None = ...,
    sources: Literal["cortex", "cortex-normals", "grid"] | None = ...,
    spacing_mm: float = ...,
    radii: Sequence[float] | str = ...,
    conductivities: Sequence[float] | str | None = ...,
    subject: str | PathLike[str] | None = ...,
    trans: str | PathLike[str] | None = ...,
    forward: str | PathLike[str] | None = ...,
    method: Literal["moving", "rotating", "fixed"] = ...,
    count: Any = ...,
) -> Analysis:
    """Fit equivalent dipoles to one instant, or to a window."""

def group(
    folder: Sequence[str | PathLike[str]] | str | PathLike[str],
    *,
    progress: bool = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    width_mm: float | None = ...,
    automatic: bool = ...,
    participants: str | PathLike[str] | None = ...,
    by: str | None = ...,
    groups: Sequence[tuple[str, str]] = ...,
    versus: Sequence[tuple[str, str]] = ...,
    metrics: Mapping[str, tuple[str, float, float]] = ...,
) -> Group:
    """Average the people of a study, and compare conditions or groups.

    Each FOLDER is a batch's output, or holds runs and exams. A person counts once, however many
    runs they have, and has a row for every metric, with a value or with the reason.
    """

def info(
    recording: Any,
    *,
    progress: bool = ...,
    rate_hz: float | None = ...,
    unit: str | None = ...,
    channel_names: Sequence[str] | str | None = ...,
    events_file: str | PathLike[str] | None = ...,
    event_column: str | None = ...,
    event_mask: int | None = ...,
    steps: Sequence[int] | int | str = ...,
    stream: str | None = ...,
    encoding: str | None = ...,
    kinds: Mapping[str, Literal["eeg", "eog", "photodiode", "trigger", "misc"]] = ...,
    events_beside: bool = ...,
    layout: Literal["continuous", "sweeps", "average"] | None = ...,
    transpose: bool | None = ...,
    start_ms: float | None = ...,
    event_clock: Literal["start", "file"] | None = ...,
    draw: str | PathLike[str] | None = ...,
    seconds: float = ...,
) -> Answer:
    """Say what a recording holds, and what was assumed in reading it."""

def list_devices(*, progress: bool = ..., network: bool = ...) -> Answer:
    """List serial ports and LSL streams, with what stands in the way of using them."""

def make_conversion(
    controls: Sequence[str | PathLike[str]] | str | PathLike[str],
    *,
    progress: bool = ...,
    automatic: bool = ...,
    out: str | PathLike[str] = ...,
) -> Answer:
    """Fit the lab's own conversion from spatial frequency limits to logMAR, for --conversion.

    CONTROLS are runs or exams with the eye's acuity, folders of them, or tables for `veplab
    threshold` with the column decimal_acuity or logmar.
    """

def make_norms(
    exams: Sequence[str | PathLike[str]] | str | PathLike[str],
    *,
    progress: bool = ...,
    automatic: bool = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
) -> Answer:
    """Make the lab's limits from the exams of healthy controls, for `veplab exam --norms`.

    Each EXAM is an exam's folder, or a folder of them. Changes made in review count.
    """

def measure_screen(
    *,
    progress: bool = ...,
    settings: str | PathLike[str] | Mapping[str, Any] | None = ...,
    luminance: bool = ...,
    width_mm: float | None = ...,
    distance_mm: float | None = ...,
    readings: Mapping[int, float] = ...,
    preset: Literal[
        "reversal",
        "flash",
        "half-fields",
        "multifocal",
        "onset",
        "paper",
        "perg",
        "none",
        "steady",
        "threshold",
        "contrast-threshold",
    ]
    | None = ...,
    rig: str | None = ...,
) -> Answer:
    """Measure the screen with a ruler, or with a photometer, and store that for the rig's runs.

    It shows what to measure, and asks. What you give as options is stored with no window.
    """

def music(
    average: Any,
    *,
    progress: bool = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    width_mm: float | None = ...,
    figures: bool = ...,
    automatic: bool = ...,
    condition: str | None = ...,
    time_ms: float | None = ...,
    window_ms: tuple[float, float] | None = ...,
    noise_uv: float | None = ...,
    positions: str | PathLike[str] | None = ...,
    reference: str | None = ...,
    cov: str | PathLike[str] | None = ...,
    head: Literal["bem", "sphere"] | None = ...,
    sources: Literal["cortex", "cortex-normals", "grid"] | None = ...,
    spacing_mm: float = ...,
    radii: Sequence[float] | str = ...,
    conductivities: Sequence[float] | str | None = ...,
    subject: str | PathLike[str] | None = ...,
    trans: str | PathLike[str] | None = ...,
    forward: str | PathLike[str] | None = ...,
    count: int | None = ...,
) -> Analysis:
    """Find sources with different time courses by a MUSIC scan and a recursive fit.

    Without --window it takes 25 ms each side of --time or, without that, all after the stimulus.
    If no pattern stands above the noise there, it takes 25 ms each side of the main peak.
    """

def record(
    source: str,
    *,
    progress: bool = ...,
    settings: str | PathLike[str] | Mapping[str, Any] | None = ...,
    stimulus: Literal["psychopy", "headless", "external"] = ...,
    lsl_network: bool = ...,
    virtual_clock: bool = ...,
    band_hz: tuple[Any, Any] | None = ...,
    channel: Sequence[str] | str | None = ...,
    fields: Sequence[Literal["full", "left", "right", "upper", "lower", "centre", "ring"]]
    | Literal["full", "left", "right", "upper", "lower", "centre", "ring"]
    | str
    | None = ...,
    contrasts: Sequence[float] | float | str | None = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    browser: bool = ...,
    http_port: int | None = ...,
    http_host: str = ...,
    page: bool = ...,
    linger: bool = ...,
    mqtt: str | None = ...,
    mqtt_ca: str | PathLike[str] | None = ...,
    mqtt_commands: bool = ...,
    mqtt_personal: bool = ...,
    checks: Sequence[float] | float | str | None = ...,
    wait: bool = ...,
    preset: Literal[
        "reversal",
        "flash",
        "half-fields",
        "multifocal",
        "onset",
        "paper",
        "perg",
        "none",
        "steady",
        "threshold",
        "contrast-threshold",
    ]
    | None = ...,
    rig: str | None = ...,
    subject: str | None = ...,
    eye: Literal["left", "right", "both"] | Literal["off"] | None = ...,
    sweeps: int | None = ...,
    analyze: bool | None = ...,
    lsl_out: bool | None = ...,
    metrics: Mapping[str, tuple[str, float, float]] | None = ...,
    versus: Sequence[tuple[str, str]] | tuple[str, str] | None = ...,
    age_years: float | Literal["off"] | None = ...,
    sex: Literal["female", "male", "other"] | Literal["off"] | None = ...,
    acuity_right: str | None = ...,
    acuity_left: str | None = ...,
    texture: Literal["checks", "sine", "square"] | None = ...,
    cpd: float | None = ...,
    orientation_deg: float | None = ...,
    fixation: Literal["cross", "pictures"] | None = ...,
    allow_fast_flicker: bool | None = ...,
    sectors: int | None = ...,
    impedance: bool | None = ...,
    markers: str | None = ...,
    trigger_channel: str | None = ...,
    events: Sequence[str] | str | None = ...,
    window_ms: tuple[float, float] | None = ...,
    baseline_ms: Literal["auto", "off"] | tuple[float | None, float | None] | None = ...,
    weighted: bool | None = ...,
    overlap: bool | None = ...,
    invert: bool | None = ...,
    reject_uv: float | Literal["off"] | None = ...,
    blinks: Literal["reject", "correct"] | None = ...,
    interpolate: Sequence[str] | str | None = ...,
    photodiode: str | None = ...,
    display_lag_ms: float | None = ...,
    filter_delay_ms: float | None = ...,
    perg: Sequence[str] | str | None = ...,
    steady_hz: float | None = ...,
    threshold_steps: Sequence[float] | None = ...,
    adaptive: bool | None = ...,
    log_precision: float | None = ...,
    conversion: str | PathLike[str] | Mapping[str, Any] | None = ...,
    until_stable: bool | None = ...,
    precision_ms: tuple[float, float] | Literal["off"] | None = ...,
    until_detected: bool | None = ...,
    if_futile: bool | None = ...,
) -> Result:
    """As `veplab run`. Returns the last run. One that broke off is stored, and raises BrokeOff."""

def reproduce(
    paper: Literal["drift", "eigen", "cit", "inverse"],
    *,
    progress: bool = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    width_mm: float | None = ...,
    figures: bool = ...,
    subjects: int = ...,
    seed: int = ...,
    small: bool = ...,
) -> Analysis:
    """Repeat the experiments of a paper on simulated data, and say which of its findings hold.

    drift is Bae et al. (control, drift removal and sweep count); eigen is Hjorth and Rodin (the
    steps of eigenfunction analysis); cit is Kearfott et al. (cortical imaging of dipole pairs);
    inverse is Fuchs et al. (four current density methods compared), and takes minutes.
    """

def review(
    folder: str | PathLike[str],
    *,
    progress: bool = ...,
    browser: bool = ...,
    http_port: int | None = ...,
    http_host: str = ...,
) -> Answer:
    """Open the runs and exams in FOLDER in the page: overlay them, move cursors, leave out sweeps.

    Raw data and the automatic results stay as they are. Each change is listed in review.json and
    can be undone, and the results with them are in the folders named reviewed.
    """

def simulate(
    *,
    progress: bool = ...,
    rate_hz: float | None = ...,
    unit: str | None = ...,
    channel_names: Sequence[str] | str | None = ...,
    events_file: str | PathLike[str] | None = ...,
    event_column: str | None = ...,
    event_mask: int | None = ...,
    steps: Sequence[int] | int | str = ...,
    stream: str | None = ...,
    encoding: str | None = ...,
    kinds: Mapping[str, Literal["eeg", "eog", "photodiode", "trigger", "misc"]] = ...,
    events_beside: bool = ...,
    layout: Literal["continuous", "sweeps", "average"] | None = ...,
    transpose: bool | None = ...,
    start_ms: float | None = ...,
    event_clock: Literal["start", "file"] | None = ...,
    scenario: str | PathLike[str] | None = ...,
    replay: str | PathLike[str] | None = ...,
    socket: bool = ...,
    markers: str | None = ...,
    ready: Callable[[Answer], object] = ...,
    stop: Event | None = ...,
) -> None:
    """Be a front end with a virtual subject, until Ctrl-C. The first line is the port to open."""

def threshold(
    table: str | PathLike[str],
    *,
    progress: bool = ...,
    out: str | PathLike[str] | None = ...,
    store: bool = ...,
    width_mm: float | None = ...,
    figures: bool = ...,
    conversion: str | PathLike[str] | Mapping[str, Any] | None = ...,
) -> Answer:
    """Find a spatial frequency limit or a contrast threshold in a table of amplitudes.

    TABLE has the columns amplitude and cycles_per_degree, check_deg or contrast_percent. It may
    have noise, and curve to tell several apart. With --out, each is drawn.
    """
