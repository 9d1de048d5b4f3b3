"""The page's forms, from the settings' own declarations."""

import json
from typing import Any

from daq.refusals import schema_of
from veplab.live.orders import SETTABLE
from veplab.protocols import PROTOCOLS
from veplab.settings import Declared, lifetime_of


def form_view() -> str:
    return json.dumps({"view": "form", "data": [_field(each) for each in SETTABLE.values()]})


def _field(setting: Declared) -> dict[str, Any]:
    schema = schema_of(setting.field)
    words = list(PROTOCOLS) if setting.path == "preset" else schema.get("enum", [])
    titles = [PROTOCOLS[word].title for word in words] if setting.path == "preset" else words
    is_offered = setting.is_among(("device", "peaks.channel"))  # The rig gives their choices.
    return {
        "name": setting.keyword,
        "lifetime": lifetime_of(setting.path),
        "label": setting.label,
        "help": setting.field.description,
        "placeholder": next(iter(setting.field.examples or ()), ""),
        "type": "choice" if words or is_offered else schema["type"],
        "choices": list(zip(words, titles, strict=True)),
        "is_offered": is_offered,
        "may_be_off": setting.field.default is None,
        "is_personal": setting.is_among(("person",)),
    }
