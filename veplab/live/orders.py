"""What an operator can ask of a session, from the page, the terminal or a broker."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, create_model

from daq.errors import InputError
from daq.refusals import validated
from veplab.live.states import Command
from veplab.presets import DECLARED, own_type
from veplab.protocols import PROTOCOLS
from veplab.setting_types import Label
from veplab.settings import Cursor, Section

MOST_ORDER_BYTES = 16_384

#: What may be set between runs, by its name in the command `set`.
SETTABLE = {each.keyword: each for each in DECLARED if each.label}
#: The settings that choose a protocol whatever the preset, and the names that choose one in `set`.
SWITCHES = [protocol.switch for protocol in PROTOCOLS.values() if protocol.switch]
PROTOCOL_KEYWORDS = ["preset", *(name for name, each in SETTABLE.items() if each.path in SWITCHES)]

_FIELDS: dict[str, Any] = {
    name: (own_type(each), Field(None, title=each.label)) for name, each in SETTABLE.items()
}
_Changes = create_model("Changes", __base__=Section, **_FIELDS)


class Order(Cursor):
    """It has a cursor's fields, for `cursor`."""

    #: No state refuses `escape`.
    command: Literal[Command, "escape"]
    #: For `set`. What is left out stays as it is.
    changes: dict[str, Any] = Field({})
    #: For `set`: these are corrections, or else the next person's. Without it, the label tells.
    same_person: bool | None = None
    #: For `set`: details that were entered since the last run belong to the next person.
    takes_details: bool = False
    #: For `repeat` and `undo`: one of the exam's runs, in place of the last.
    step: Label | None = None
    #: For `note`.
    text: str = Field("", max_length=2000, title="The note")
    #: For `impedance`: a meter's readings. Without any, the device measures.
    kohm: dict[Label, Annotated[float, Field(gt=0, le=100_000)] | None] = Field(
        {}, title="The impedance in kΩ"
    )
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
    order = validated(Order, message, None)
    given = {name: value for name, value in order.changes.items() if value is not None}
    found = validated(_Changes, given, None).model_dump(exclude_unset=True)
    changes = {name: "off" if value is None else value for name, value in found.items()}
    return order.model_copy(update={"changes": changes})
