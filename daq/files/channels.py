"""Channel names: what they say about a channel, and finding one as a user spells it."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from daq.errors import InputError
from daq.files.dialect import folded

if TYPE_CHECKING:
    from daq.stream import Kind

_BY_NAME: dict["Kind", str] = {
    "photodiode": r"photo(diode|sensor|cell)\d*|diode",
    "trigger": r"(trig(ger)?s?|trg|status|stim?|stimulus|markers?|events?|ttl|din)(channel|in)?\d*",
    "eog": r"[hvlri]?eog.*|[hv]eo[glru]?",
    "misc": r"(ecg|ekg|emg|resp|gsr|eda|ppg|spo2|sao2|plet|pulse|acc|gyro|ergo|battery).*"
    r"|(analog|digital|misc|audio|packet|counter|hsi|headband|impedance).*"
    r"|(delta|theta|alpha|beta|gamma)(tp|af)\d+|notused|other\d*|temp(erature)?\d*"
    r"|(cq|eq|pow|mot|pm)[a-z].*|rawcq|interpolated?|erg\d|validationindicator"
    r"|(time(stamps?)?|sample(counter|index|number)|sequence|hardwaremarker|markerhardware)\d*",
}
_BY_TYPE: dict[str, "Kind"] = {
    **dict.fromkeys(("eog", "heog", "veog"), "eog"),
    **dict.fromkeys(("stim", "trig", "trigger", "marker", "markers"), "trigger"),
    **dict.fromkeys(("ecg", "ekg", "emg", "misc", "resp", "gsr", "temp", "acc", "bio"), "misc"),
    **dict.fromkeys(("meg", "mag", "grad", "ppg", "audio", "eyegaze", "pupil", "syst"), "misc"),
}
#: No program declares these for want of knowing better.
_BY_SURE_TYPE: dict[str, "Kind"] = {
    "photodiode": "photodiode",
    "trg": "trigger",
    "event": "trigger",
}
_PREFIX = re.compile(r"^(eeg|raw)[\s_.:-]+(?=[^\W\d])", re.IGNORECASE)
_REFERENCE = re.compile(r"\s*[-:]\s*(ref\d?|le|re|ar|avg?|car|cms|[am][12]|a1a2)$", re.IGNORECASE)
_ELECTRODE = re.compile(
    r"(n|fp|af|f|fc|ft|c|t|cp|tp|p|po|o|i|a|m|aff|ffc|fft|fcc|ftt|ccp|ttp|cpp|tpp|ppo|poo|oi)"
    r"(z|10|[1-9]h?)|(right|left)?aux\d?"
)
_MOST_LISTED = 40


def electrode_label(label: str) -> str:
    """A label without its type and reference: "Oz" for "EEG Oz-Ref" and for "Oz.."."""
    return _REFERENCE.sub("", _PREFIX.sub("", label.strip())).rstrip(". ") or label


def is_electrode(label: str) -> bool:
    """Whether it is named as a site on the scalp is, alone or against another."""
    return bool(_ELECTRODE.fullmatch(folded(re.split(r"(?<=[\dzZ])-", electrode_label(label))[0])))


def kind_of(name: str, declared_type: str = "") -> "Kind":
    """The name goes before most types, because many programs declare every channel as EEG."""
    if sure := _BY_SURE_TYPE.get(folded(declared_type)):
        return sure
    for kind, pattern in _BY_NAME.items():
        if re.fullmatch(pattern, folded(electrode_label(name))):
            return kind
    return _BY_TYPE.get(folded(declared_type), "eeg")


def unique_names(names: Sequence[str]) -> tuple[str, ...]:
    """Trimmed names. Empty ones become "Ch3", and a repeated "Oz" becomes "Oz", "Oz#2"."""
    trimmed = [name.strip() or f"Ch{number}" for number, name in enumerate(names, start=1)]
    taken, seen, result = set(trimmed), Counter[str](), []
    for name in trimmed:
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}#{seen[name]}" in taken:
                seen[name] += 1
            name = f"{name}#{seen[name]}"
        result.append(name)
    return tuple(result)


def find_channel(names: Sequence[str], wanted: str, any_reference: bool = True) -> int:
    """The position of `wanted` in `names`, whatever their case, spaces, prefix and reference.

    Without `any_reference`, one that `wanted` itself names, as in "Oz-M1", must be the channel's.
    """
    if wanted in names:
        return list(names).index(wanted)
    bare = re.sub(r"(?i)[-:]\s*ref\d?$", "", _PREFIX.sub("", wanted.strip()))
    site = folded(electrode_label(wanted) if any_reference else bare)
    for key, spellings in (
        (folded(wanted), [folded(name) for name in names]),
        (folded(bare), [folded(_PREFIX.sub("", name)) for name in names]),
        (site, [folded(electrode_label(name)) for name in names]),
        (site, [folded(electrode_label(name).split("-")[0]) for name in names]),
    ):
        found = [column for column, spelling in enumerate(spellings) if key and spelling == key]
        if len(found) == 1:
            return found[0]
        if found:
            listed = " or ".join(f"'{names[column]}'" for column in found)
            raise InputError(f"The channel '{wanted}' could be {listed}. Give its full name.")
    nearest = difflib.get_close_matches(wanted, names, n=1)
    hint = f" The nearest is '{nearest[0]}'." if nearest else ""
    listed = ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")
    raise InputError(f"There is no channel '{wanted}'.{hint} Choose from: {listed}.")
