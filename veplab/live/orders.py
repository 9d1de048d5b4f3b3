"""What an operator can ask of a session, from the page, the terminal or a broker."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from daq.errors import InputError
from daq.files.toml import Strict, validated
from daq.markers import Region
from stimulus.settings import Fixation
from veplab.live.states import Command
from veplab.settings import Cursor, Eye, Label, Person, Preset, Sex

MOST_ORDER_BYTES = 16_384


class Changes(Strict):
    """What may be set between runs. What is left out stays as it is."""

    rate_hz: float | None = None
    gain: float | None = None
    lowpass_hz: float | None = None
    notch_hz: float | None = None
    preset: Preset | None = None
    field: Region | None = None
    #: 0 is none.
    steady_hz: float | None = None
    subject: Label | None = None
    eye: Eye | None = None
    fixation: Fixation | None = None
    #: These four are taken back with "off".
    age_years: float | Literal["off"] | None = None
    sex: Sex | Literal["off"] | None = None
    acuity_right: Label | None = None
    acuity_left: Label | None = None
    sweeps: int | None = None
    channel: Label | None = None
    invert: bool | None = None
    weighted: bool | None = None
    until_stable: bool | None = None
    until_detected: bool | None = None
    if_futile: bool | None = None

    def device(self) -> dict[str, float]:
        return self.model_dump(include=set(_SECTIONS["device"]), exclude_none=True)

    def overrides(self) -> dict[str, Any]:
        """As the dotted names of settings."""
        homes = {
            name: f"{section}.{name}" for section, names in _SECTIONS.items() for name in names
        }
        values = self.model_dump(exclude_none=True)
        if "steady_hz" in values:
            values["steady.frequency_hz"] = values.pop("steady_hz") or "off"
        return {homes.get(name, name): value for name, value in values.items()}


_SECTIONS = {
    "device": ("rate_hz", "gain", "lowpass_hz", "notch_hz"),
    "stimulus": ("field", "fixation"),
    "person": tuple(Person.model_fields),
    "peaks": ("channel",),
    "average": ("invert", "weighted"),
    "stop": ("until_stable", "until_detected", "if_futile"),
}


class Order(Cursor):
    """It has a cursor's fields, for `cursor`."""

    #: No state refuses `escape`.
    command: Command | Literal["escape"]
    #: For `set`.
    changes: Changes = Changes()
    #: For `note`.
    text: str = Field("", max_length=2000)
    #: For `impedance`: a meter's readings. Without any, the device measures.
    kohm: dict[Label, Annotated[float, Field(gt=0, le=100_000)] | None] = Field({})
    #: For `screen`.
    what: Literal["size", "luminance"] = "size"

    @property
    def cursor(self) -> Cursor:
        return Cursor(**self.model_dump(include=set(Cursor.model_fields)))


def decode_order(payload: bytes, most_bytes: int = MOST_ORDER_BYTES) -> dict[str, Any]:
    if len(payload) > most_bytes:
        raise InputError(f"A command may have at most {most_bytes} bytes.")
    try:
        message = json.loads(payload)
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict):
        raise InputError('A command is one JSON object, such as {"command": "pause"}.')
    return message


def parse_order(message: Mapping[str, Any]) -> Order:
    return validated(Order, message, "the command")
