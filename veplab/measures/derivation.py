"""What to measure, as weights over the channels: `Oz`, `O1-O2`, `Oz-average`, `2*Oz-O1-O2`."""

import ast
import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.sites import shared_reference, site_name, site_pair
from daq.errors import InputError
from daq.files.channels import find_channel
from daq.files.dialect import folded

_SIGN, _WORD = r"[-+*/()]", r"[^-+*/()]+"
_TYPED_SIGNS = str.maketrans("−–×", "--*")


@dataclass(frozen=True)
class Derivation:
    name: str
    #: By channel number. None is 0.
    weights: Mapping[int, float]

    @property
    def reference(self) -> dict[int, float]:
        """The mean that it subtracts, as weights. Empty if it rests on the recording's own."""
        if abs(sum(self.weights.values())) > 1e-9:
            return {}
        subtracted = {channel: weight for channel, weight in self.weights.items() if weight < 0}
        total = sum(subtracted.values())
        return {channel: weight / total for channel, weight in subtracted.items()}


def derive(
    text: str, channels: Sequence[str], reference: str | None, averaged: Sequence[int]
) -> Derivation:
    """A channel that has this name goes first. `averaged` are the channels of "average"."""
    signs = re.findall(_SIGN, plain := text.translate(_TYPED_SIGNS))
    try:
        whole = find_channel(channels, text, any_reference=False)
    except InputError:
        if not signs:
            raise
        whole = None
    if whole is None or (signs and _shape(plain) != _shape(channels[whole])):
        try:
            weights = _weights(plain, channels, reference or shared_reference(channels), averaged)
            return Derivation(text.strip(), weights)
        except InputError:
            # Names are matched whatever their punctuation: "Right-AUX" is one, and "-Oz" is not.
            if whole is None or not re.fullmatch(rf"{_WORD}(-(?!\s*\d){_WORD})*", plain):
                raise
    return Derivation(channels[whole], {whole: 1.0})


def _shape(text: str) -> str:
    return re.sub(_WORD, "name", "".join(text.split()))


def _weights(
    text: str, channels: Sequence[str], reference: str | None, averaged: Sequence[int]
) -> dict[int, float]:
    # A name that holds a sign is one term, unless what stands before the sign is a channel too.
    compound = [name for name in channels if re.split(_SIGN, name)[0].strip() not in channels]
    names = [rf"\s*{re.escape(name)}\s*(?={_SIGN}|$)" for name in sorted(compound, key=len)[::-1]]
    found = re.findall("|".join([*names, _SIGN, _WORD]), text, re.IGNORECASE)
    words = [word.strip() for word in found if word.strip()]
    terms: dict[str, Any] = {}
    shortened = set()
    for at, (before, word, after) in enumerate(zip(["", *words], words, [*words[1:], ""])):  # noqa: B905
        if re.fullmatch(_SIGN, word):
            continue
        words[at] = key = f"term{at}"
        is_factor = after == "*" or before == "/" or (before == "*" and word not in channels)
        if is_factor and re.fullmatch(r"\d+\.?\d*|\.\d+", word):
            terms[key] = np.float64(word)
            continue
        terms[key] = np.zeros(len(channels))
        used = _term(word, channels, reference, averaged)
        terms[key][used] = 1 / max(len(used), 1)
        shortened |= {site_pair(channels[each])[1] for each in used if channels[each] != word}
    if len(shortened) > 1:
        raise InputError(
            f"The channels of '{text}' were recorded against different references, which do not "
            "cancel. Give their names in full if you mean that."
        )
    with contextlib.suppress(SyntaxError), np.errstate(all="ignore"):
        weights = _value(ast.parse(" ".join(words), mode="eval").body, terms)
        if weights.ndim and np.isfinite(weights).all() and weights.any():
            return {channel: float(weights[channel]) for channel in weights.nonzero()[0].tolist()}
    raise InputError(
        f"'{text}' is no channel, and no sum of channels that leaves anything to measure. Write "
        "it as in O1-O2, Oz-(O1+O2)/2, 2*Oz-O1-O2 or Oz-average."
    )


def _term(
    word: str, channels: Sequence[str], reference: str | None, averaged: Sequence[int]
) -> list[int]:
    """The channels whose mean a word stands for. The reference is none, since it is at 0."""
    try:
        return [find_channel(channels, word, any_reference=False)]
    except InputError as error:
        if folded(word) in ("average", "avg", "car"):
            return list(averaged)
        if reference and (site_name(word) or folded(word)) in (
            site_name(reference),
            folded(reference),
        ):
            return []
        remedy = "" if reference else " If it is the reference, name it as device.reference."
        raise InputError(f"{error}{remedy}") from None


def _value(node: ast.expr, terms: Mapping[str, Any]) -> Any:
    """A number, or a weight for each channel. What is not linear is a SyntaxError."""
    match node:
        case ast.Name(name):
            return terms[name]
        case ast.UnaryOp(sign, operand):
            return _value(operand, terms) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left, operation, right):
            first, second = _value(left, terms), _value(right, terms)
            match operation, first.ndim, second.ndim:
                case ast.Add() | ast.Sub(), 1, 1:
                    return first + second if isinstance(operation, ast.Add) else first - second
                case (ast.Mult(), 0, _) | (ast.Mult(), _, 0):
                    return first * second
                case ast.Div(), _, 0:
                    return first / second
    raise SyntaxError
