"""What an operator can ask of a session, from the page, the terminal or a broker."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, create_model

from daq.errors import InputError
from daq.files.toml import Strict, validated
from veplab.live.states import Command
from veplab.presets import DECLARED, given_type
from veplab.protocols import PROTOCOLS
from veplab.settings import Cursor, Label

MOST_ORDER_BYTES = 16_384

#: What may be set between runs, by its name in the command `set`.
SETTABLE = {each.keyword: each for each in DECLARED if each.label}
#: The settings that choose a protocol whatever the preset, and the names that choose one in `set`.
SWITCHES = [protocol.switch for protocol in PROTOCOLS.values() if protocol.switch]
PROTOCOL_KEYWORDS = ["preset", *(name for name, each in SETTABLE.items() if each.path in SWITCHES)]

_FIELDS: dict[str, Any] = {name: (given_type(each), None) for name, each in SETTABLE.items()}
_Changes = create_model("Changes", __base__=Strict, **_FIELDS)


class Order(Cursor):
    """It has a cursor's fields, for `cursor`."""

    #: No state refuses `escape`.
    command: Command | Literal["escape"]
    #: For `set`. What is left out stays as it is.
    changes: dict[str, Any] = Field({})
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
    order = validated(Order, message, "the command")
    validated(_Changes, order.changes, "the command")
    return order
