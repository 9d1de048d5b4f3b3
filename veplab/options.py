"""A job's options, declared once for Python and for the command line."""

import functools
import inspect
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BeforeValidator, ConfigDict, Field

from daq.files.options import Layout, ReadOptions
from daq.refusals import Strict, validated
from daq.stream import Kind

Returned = TypeVar("Returned")


def _path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _parted(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


def _in_any_base(value: Any) -> Any:
    return int(value, 0) if re.fullmatch(r"0x[0-9a-fA-F]+|0b[01]+", str(value)) else value


def _several(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float | os.PathLike) else value


File = Annotated[Path, BeforeValidator(_path)]
#: For a sequence that may be given as one text with commas, or as its only item.
COMMAS, ONE_OR_MORE = BeforeValidator(_parted), BeforeValidator(_several)


def option(default: Any, usage: str, text: str = "", **limits: Any) -> Any:
    """A field that the command line has too. A `default` of `...` means that it must be given.

    `usage` is the flag with a word for each of its values, as in "--window MS MS", or an
    argument's name. It ends in "..." if it may be repeated. A switch "--no-..." gives False.
    """
    return Field(default, description=text, json_schema_extra={"usage": usage}, **limits)


class Options(Strict):
    model_config = ConfigDict(arbitrary_types_allowed=True, defer_build=True)

    #: Show progress on standard error.
    progress: bool = False

    @classmethod
    def completed(cls) -> type["Options"]:
        """With the options that are declared elsewhere."""
        return cls

    @property
    def given(self) -> dict[str, Any]:
        """Unlike the options themselves, these can be sent to another process."""
        return {name: getattr(self, name) for name in self.model_fields_set}


class StoredOptions(Options):
    """For every job that reads stored runs."""

    automatic: bool = option(False, "--automatic", "Ignore the changes that were made in review.")


class OutOptions(Options):
    out: File | None = option(None, "--out DIR", "The folder for the results.")
    #: Without `out`, store in a new folder all the same, as the commands do.
    store: bool = False


class WidthOptions(OutOptions):
    width_mm: float | None = option(
        None,
        "--width MM",
        "Of figures for print [default: 89 for one panel, else 183].",
        ge=50,
        le=400,
    )


class FigureOptions(WidthOptions):
    figures: bool = option(False, "--figures", "Write each figure as SVG and PDF too, for print.")


class ReadingOptions(Options):
    """For every job that opens a recording."""

    rate_hz: float | None = option(None, "--rate HZ", "If the file has none, or a wrong one.")
    unit: str | None = option(None, "--unit V|mV|uV|nV", "The unit of its EEG, or as in 0.1uV.")
    channel_names: Annotated[tuple[str, ...] | None, COMMAS] = option(
        None, "--channel-names NAME,NAME", "Names for its channels, in the file's order."
    )
    events_file: File | None = option(
        None, "--events FILE", "A table with 'onset' in s, or 'latency' in samples from 1."
    )
    event_column: str | None = option(
        None, "--event-column NAME", "The column, channel or XDF stream that holds the event codes."
    )
    event_mask: Annotated[int | None, BeforeValidator(_in_any_base)] = option(
        None,
        "--event-mask BITS",
        "The bits of a trigger that make its code, as in 255 or 0xFF.",
        gt=0,
        lt=2**53,
    )
    steps: Annotated[tuple[int, ...], ONE_OR_MORE, COMMAS] = option(
        (), "--step N,N", "The steps to take of a clinical system's export."
    )
    stream: str | None = option(
        None, "--stream/--variable/--sheet NAME", "The stream, variable or sheet with the samples."
    )
    encoding: str | None = option(
        None, "--encoding NAME", "The code page of text that is not Unicode, such as cp1251."
    )
    kinds: Annotated[dict[str, Kind], BeforeValidator(dict)] = option(
        {}, "--channel-kind NAME KIND...", "What it is: eeg, eog, photodiode, trigger or misc."
    )
    events_beside: bool = option(
        False, "--events-beside", "Take them from NAME_events.tsv or NAME-eve.fif, if it is there."
    )
    layout: Layout | None = option(None, "--layout KIND", "What a table holds.")
    transpose: bool | None = option(None, "--transpose yes|no", "Its samples lie along the rows.")
    start_ms: float | None = option(None, "--start MS", "The time of a sweep's first sample.")
    event_clock: Literal["start", "file"] | None = option(
        None, "--event-clock FROM", "--events count from the first sample, or as the file's times."
    )

    @property
    def reading(self) -> ReadOptions:
        names = set(ReadingOptions.model_fields) - {"events_file", "kinds", *Options.model_fields}
        kinds = tuple(self.kinds.items())
        return ReadOptions(events=self.events_file, kinds=kinds, **self.model_dump(include=names))


def choices_of(annotation: Any) -> Iterator[str]:
    """The words of a Literal, or of an optional one."""
    members = [each for each in get_args(annotation) if each is not type(None)]
    if get_origin(annotation) is Literal:
        yield from members
    elif len(members) == 1 or get_origin(annotation) is Annotated:
        yield from choices_of(members[0])


def job(function: Callable[[Any], Returned]) -> Callable[..., Returned]:
    """Turn a function of one `Options` into one that takes its fields, and checks them.

    Those without a default may be given by position. The result keeps the model as `options`.
    """
    (parameter,) = inspect.signature(function).parameters.values()
    model: type[Options] = parameter.annotation.completed()
    fields = sorted(model.model_fields.items(), key=lambda item: not item[1].is_required())
    signature = inspect.Signature(
        [
            inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD)
            if field.is_required()
            else inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default)
            for name, field in fields
        ]
    )

    @functools.wraps(function)
    def checked(*first: Any, **named: Any) -> Returned:
        given = {**signature.bind_partial(*first).arguments, **named}
        return function(validated(model, given, "the options"))

    vars(checked).update(options=model, __signature__=signature)
    return checked
