"""What the virtual board says about itself."""

from dataclasses import replace

from daq.errors import InputError
from firmware_protocol.codec import encode
from firmware_protocol.description import (
    DIGITAL_INPUTS,
    Calibrator,
    Description,
    Filter,
    Gain,
    Meter,
    Shape,
    flaws,
)
from firmware_protocol.samples import sample_size
from hil_sim.chain import GAINS, LOWPASSES_HZ, NOTCHES_HZ, RATES_HZ, ChainSettings, p100_delay_s
from hil_sim.scenario import BoardSettings
from hil_sim.subject import SignalSource, Subject

CALIBRATOR = Calibrator(Shape.TRIANGLE, 7, 100.0)
METER = Meter(hz=30, current_na=1000, duration_ms=500, range_ohms=100_000)
#: A start bit and a stop bit go with each byte.
LINE_BITS = 10
_HEADROOM = 1.35  # For framing, replies and resending.


def describe(board: BoardSettings, scalp: SignalSource, serial: str) -> Description:
    plain = ChainSettings()
    description = Description(
        channels=len(scalp.channels),
        bits=board.bits,
        digital_inputs=1 << DIGITAL_INPUTS.index(scalp.input_kind) if scalp.input_kind else 0,
        simulated=True,
        buffer_samples=board.buffer_samples,
        baud=board.baud,
        name="veplab simulator",
        serial=serial,
        rates_hz=RATES_HZ,
        gains=tuple(
            Gain(gain, ChainSettings(gain=gain).volts_per_count(board.bits) * 1e6) for gain in GAINS
        ),
        lowpasses=tuple(Filter(hz, _delay_us(ChainSettings(lowpass_hz=hz))) for hz in LOWPASSES_HZ),
        notches=tuple(
            Filter(hz, _delay_us(ChainSettings(notch_hz=hz)) - _delay_us(plain))
            for hz in NOTCHES_HZ
        ),
        calibrator=CALIBRATOR,
        labels=scalp.channels,
        reference=scalp.reference or "",
        # A recording does not say how its electrodes sat.
        meter=METER if board.measures_impedance and isinstance(scalp, Subject) else None,
    )
    _check_fits(description)
    baud_per_hz = sample_size(description) * LINE_BITS * _HEADROOM
    rates_hz = tuple(rate for rate in RATES_HZ if rate * baud_per_hz <= board.baud)
    if not rates_hz:
        raise InputError(
            f"{board.baud} baud cannot carry {description.channels} channels of {board.bits} bits. "
            f"Set board.baud to {RATES_HZ[0] * baud_per_hz:.0f} or more in the scenario."
        )
    return replace(description, rates_hz=rates_hz)


def _delay_us(settings: ChainSettings) -> int:
    return round(p100_delay_s(settings) * 1e6)


def _check_fits(description: Description) -> None:
    problems = flaws(description)
    try:
        encode(description)
    except ValueError:
        problems.append(f"the names of its {description.channels} channels do not fit one message")
    if problems:
        raise InputError(
            f"No board can play this recording: {'; '.join(problems)}. "
            "Save a copy with fewer channels or plainer names."
        )
