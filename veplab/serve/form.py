"""The page's forms, from the settings' own declarations."""

import json
from typing import Any, get_args

from veplab.live.orders import SETTABLE
from veplab.options import choices_of
from veplab.presets import given_type
from veplab.protocols import PROTOCOLS
from veplab.settings import Declared

#: All else is under "What".
_WHO, _HOW = ("subject", "eye", "person"), ("device", "average", "stop")


def form_view() -> str:
    fields = [_field(each) for each in SETTABLE.values()]
    fields.sort(key=lambda field: ("Who", "What", "How").index(field["heading"]))
    return json.dumps({"view": "form", "data": fields})


def _field(setting: Declared) -> dict[str, Any]:
    kind, words = setting.field.annotation, list(choices_of(given_type(setting)))
    titles = [PROTOCOLS[word].title for word in words] if setting.path == "preset" else words
    is_offered = setting.is_among(("device", "peaks.channel"))  # The rig gives their choices.
    control = "checkbox" if kind is bool else "text" if str in (kind, *get_args(kind)) else "number"
    return {
        "name": setting.keyword,
        "heading": "Who" if setting.is_among(_WHO) else "How" if setting.is_among(_HOW) else "What",
        "label": setting.label,
        "help": setting.field.description,
        "placeholder": next(iter(setting.field.examples or ()), ""),
        "control": "select" if words or is_offered else control,
        "choices": list(zip(words, titles, strict=True)),
        "is_offered": is_offered,
        "may_be_off": setting.field.default is None,
        "is_personal": setting.is_among(("person",)),
    }
