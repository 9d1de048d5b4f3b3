"""The filters that a source says it has passed, and how far they move a peak."""

import functools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from daq.stream import StreamInfo

_NUMBER = r"(\d{1,9}(?:[.,]\d+)?|\.\d+)"
_KINDS = re.compile(
    r"(?P<lowpass>(?<![a-z])(lpf?|hff?)(?![a-z])|low[\W_]*pass|high[\W_]*cut|anti[\W_]*alias)"
    r"|(?P<highpass>(?<![a-z])(hpf?|lff?|tc)(?![a-z])|high[\W_]*pass|low[\W_]*cut)"
    r"|(?P<band>band[\W_]*pass)|notch|(?<![a-z])n\s*:"
)
_ORDER = re.compile(
    r"(\d{1,4})(?:st|nd|rd|th)?[ -](?:order|poles?)(?![\s\"']*[:=])|order[^\w]{0,4}(\d{1,4})"
)
_SLOPE = re.compile(r"(\d{1,3})\s*db\s*(?:/|per )\s*oct|db\s*/\s*oct\w*\W{0,5}(\d{1,3})")
_ZERO_PHASE = re.compile(r"zero.?phase|filtfilt|two.?pass|non.?causal|acausal|backward")
_CAUSAL = re.compile(r"causal|analog|hardware|online|one.?pass")
_OTHER_DESIGN = re.compile(r"\bfir\b|cheb|ellip|sinc|\bcic\b")
#: The steepest that amplifiers have.
_MOST_ORDER = {"lowpass": 8, "highpass": 4}
#: A typical response, as bumps of (seconds, size, width), and the rate at which it is filtered.
_RESPONSE = ((0.075, -4, 0.008), (0.1, 10, 0.011), (0.145, -6, 0.018))
_FINE_HZ, _FINE_SAMPLES = 8_000, 2**14
_OCCIPITAL = re.compile(r"(?<![a-z])(p?o|i)[z12](?!\d)", re.IGNORECASE)


@dataclass(frozen=True)
class DeclaredFilter:
    kind: Literal["lowpass", "highpass"]
    hz: float
    order: int | None = None
    design: Literal["butter", "bessel"] | None = None
    #: It is known to have run forwards only, and the samples' times do not allow for it.
    is_causal: bool = False

    @property
    def is_known(self) -> bool:
        return self.is_causal and self.order is not None

    def __str__(self) -> str:
        order = f" of order {self.order}" if self.order else ""
        return f"a {self.kind.replace('pass', '-pass')}{order} at {self.hz:.3g} Hz"

    def delays_s(self) -> tuple[float, float]:
        """The least and the most by which it may make a typical P100 later."""
        designs = [self.design] if self.design else ["butter", "bessel"]
        order = self.order or _MOST_ORDER[self.kind]
        delays = [_peak_delay_s(self.kind, self.hz, order, design) for design in designs]
        if not self.is_known:
            delays.append(0.0)
        return min(delays), max(delays)


def filters_in(text: str, is_causal: bool = False) -> tuple[DeclaredFilter, ...]:
    """From such words as "HP:0.1Hz LP:75Hz N:50Hz". One with zero phase moves nothing."""
    text = text.casefold()
    names = list(_KINDS.finditer(text))
    found = []
    for name, after in zip(names, [*names[1:], None], strict=False):
        own = text[name.end() : after.start() if after else None]
        # What stands before the first name, as in "Butterworth: HP ... LP ...", holds for all.
        words = f"{text[: names[0].start()]} ; {own}"
        if name.lastgroup is None or _ZERO_PHASE.search(words):
            continue
        is_forward = is_causal or bool(_CAUSAL.search(words))
        for kind, hz in _cutoffs(name.lastgroup, own):
            found.append(DeclaredFilter(kind, hz, _order(words), _design(words), is_forward))
    return tuple(found)


def _cutoffs(kind: Any, words: str) -> list[tuple[Any, float]]:
    words = _SLOPE.sub("", _ORDER.sub("", words))
    if re.match(r"\W*(dc|off|none|nan|n/a)\b", words):
        return []
    numbers = re.findall(rf"{_NUMBER}\s*(khz|hz|s(?:ec)?\b)?", words)
    cutoffs = []
    for digits, unit in numbers if kind == "band" else [n for n in numbers if n[1]] or numbers:
        value = float(digits.replace(",", "."))
        if value and unit.startswith("s"):  # A time constant.
            value = 1 / (2 * np.pi * value)
        cutoffs.append(value * 1e3 if unit == "khz" else value)
    kinds = ("highpass", "lowpass") if kind == "band" else (kind,)
    return [(each, hz) for each, hz in zip(kinds, cutoffs, strict=False) if hz > 0]


def _order(words: str) -> int | None:
    """Of a Butterworth or Bessel filter. That of another design tells too little."""
    order = 0
    if found := _ORDER.search(words):
        order = int(found[1] or found[2])
    elif found := _SLOPE.search(words):
        order = round(int(found[1] or found[2]) / 6)
    return order if 0 < order <= 12 and not _OTHER_DESIGN.search(words) else None


def _design(words: str) -> Literal["butter", "bessel"] | None:
    if "bessel" in words:
        return "bessel"
    return "butter" if "butter" in words else None


def filters_of_stream(description: Element, count: int) -> list[tuple[DeclaredFilter, ...]]:
    """For each channel of an LSL stream, from the `filtering` of XDF's recommended metadata."""
    channels = description.findall("desc/channels/channel")
    lag = description.findtext("desc/acquisition/compensated_lag", "")
    allows_for_lag = bool(re.search("[1-9]", lag))

    def filters(place: Element) -> Iterator[DeclaredFilter]:
        for entry in [*place.findall("filtering/*"), *description.findall("desc/filtering/*")]:
            edges = re.findall(_NUMBER, f"{entry.findtext('lower')} {entry.findtext('upper')}")
            if edges:
                # Of the transition band, the edge at which the filter still passes.
                hz = edges[-1 if entry.tag == "highpass" else 0]
                kind, design, order = (entry.findtext(n, "") for n in ("type", "design", "order"))
                words = f"{entry.tag} {hz} Hz {kind} {design} order {order}"
                is_causal = kind.strip().casefold() in ("iir", "analog") and not allows_for_lag
                yield from (replace(each, is_causal=is_causal) for each in filters_in(words))

    places = channels if len(channels) == count else [Element("channel")] * count
    return [tuple(filters(place)) for place in places]


def with_filters(info: StreamInfo, declared: Sequence[Iterable[DeclaredFilter]]) -> StreamInfo:
    """`info` with the delay of its visual channels' filters, or with what that may be."""
    eeg = info.columns("eeg")
    visual = [column for column in eeg if _OCCIPITAL.search(info.channels[column])] or eeg
    own = [_acting(declared[column], info.rate_hz) for column in visual]
    # One shift serves all channels, so it can undo only what they share.
    filters = [
        each if all(each in others for others in own) else replace(each, is_causal=False)
        for each in dict.fromkeys(each for filters in own for each in filters)
    ]
    if not filters:
        return info
    least_s, most_s = np.sum([each.delays_s() for each in filters], axis=0)
    delay_s = sum(float(np.mean(each.delays_s())) for each in filters if each.is_known)
    return replace(
        info,
        delay_s=delay_s,
        delay_error_s=(float(least_s) - delay_s, float(most_s) - delay_s),
        filters=" and ".join(map(str, filters)),
    )


def _acting(filters: Iterable[DeclaredFilter], rate_hz: float) -> list[DeclaredFilter]:
    """Each once, as it is best known. Programs fill in half the rate for want of a low-pass."""
    ranked = sorted(filters, key=lambda each: (each.is_known, each.order or 0))
    best = {(each.kind, f"{each.hz:.2g}"): each for each in ranked}
    return [each for each in best.values() if each.hz < 0.49 * rate_hz]


@functools.lru_cache(maxsize=256)
def _peak_delay_s(kind: str, hz: float, order: int, design: str) -> float:
    s = 1j * np.fft.rfftfreq(_FINE_SAMPLES, 1 / _FINE_HZ).clip(1e-6) / hz
    poles = _poles(order, design)
    gains = np.prod(poles / (poles - (s if kind == "lowpass" else 1 / s)[:, None]), axis=1)
    times = np.arange(_FINE_SAMPLES) / _FINE_HZ
    wave = sum(size * np.exp(-0.5 * ((times - at) / width) ** 2) for at, size, width in _RESPONSE)
    filtered = np.fft.irfft(np.fft.rfft(wave) * gains)
    return float(filtered.argmax() - np.argmax(wave)) / _FINE_HZ


def _poles(order: int, design: str) -> NDArray[np.complex128]:
    """Of a low-pass that halves the power at 1. SciPy has them, but takes half a second to load."""
    terms = np.arange(order + 1)
    if design == "butter":
        return 1j * np.exp(1j * np.pi * (terms[:-1] + 0.5) / order)
    poles = np.roots([math.perm(order + k, k) * math.comb(order, k) / 2**k for k in terms.tolist()])
    frequencies = np.linspace(0, 5, 500)
    losses = np.abs(np.prod(1 - 1j * frequencies[:, None] / poles, axis=1))
    return poles / np.interp(2**0.5, losses, frequencies)
