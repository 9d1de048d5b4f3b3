"""The text of LabChart, Biopac's AcqKnowledge and muse-lsl, rewritten as a plain table.

Each line stays one line, so that messages can give its number.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from daq.errors import InputError
from daq.files.assumed import Assumed
from daq.files.dialect import Dialect, find_dialect, folded
from daq.files.text import Text
from daq.files.units import volts_per

_HEAD_LINES = 600
_INTERVAL = re.compile(r'\W*Interval=[\s";,]*([\d.,]+(?:e-?\d+)?) ?(m?)s', re.IGNORECASE)
_PER_SAMPLE = re.compile(r"\W*([\d.,]+) ?(m?)sec/sample", re.IGNORECASE)
_LENGTH = re.compile(r"\d\d+( samples)?")


def as_plain_table(path: Path, text: str) -> tuple[str, list[str] | None]:
    """The text, and what was assumed about it. That is None if its separators are as they came."""
    head = text[:1_000_000].split("\n")[:_HEAD_LINES]
    for pattern, rewrite in ((_INTERVAL, _labchart), (_PER_SAMPLE, _biopac)):
        if match := next(filter(None, map(pattern.match, head[:12])), None):
            interval = float(match[1].replace(",", ".").rstrip(".") or 0) / (1e3 if match[2] else 1)
            said: list[str] = []
            dialect = find_dialect([line.partition("#")[0] for line in head])
            rate = f"# Rate: {1 / interval:.9g} Hz\n" if interval else "#\n"
            return "".join(rewrite(path, Text(text).lines(), dialect, rate, said)), said
    if head[0].startswith("timestamps,TP9,"):
        # muse-lsl writes its header before the first marker comes, and adds their columns later.
        commas = max(line.count(",") for line in text[-1000:].split("\n")) - head[0].count(",")
        text = text.replace("\n", "".join(f",Marker{n}" for n in range(commas)) + "\n", 1)
    return text, None


def _row(cells: Iterable[str], line: str) -> str:
    """A last line that was cut off still lacks its end."""
    end = "\n" if line.endswith("\n") else ""
    return "\t".join(cell.replace("\t", " ") for cell in cells) + end


def _labelled(names: Sequence[str], units: Sequence[str]) -> list[str]:
    units = [*units, *[""] * len(names)]
    return [f"{n} ({u})" if volts_per(u) else n for n, u in zip(names, units, strict=False)]


def _labchart(
    path: Path, lines: Iterable[str], dialect: Dialect, rate: str, said: list[str]
) -> Iterator[str]:
    """Each block begins with its settings. A comment follows its row's samples, after a '#'."""
    settings: dict[str, list[str]] = {}
    first: dict[str, list[str]] = {}
    is_first, width = True, 0
    for line, following in _with_next(lines):
        cells = dialect.split(line)
        if not (cells and cells[0].endswith("=")):
            at = next((at for at, cell in enumerate(cells) if cell.startswith("#")), len(cells))
            comment = re.sub(r"#(\*|\d+)\s*", "", " ".join(cells[at:])).strip()
            yield _row([*cells[:at][:width], comment], line) if any(cells[:at]) else "\n"
            continue
        settings[folded(cells[0])] = [cell for cell in cells[1:] if cell]
        ahead = [cell for cell in dialect.split(following.partition("#")[0]) if cell]
        if not ahead or ahead[0].endswith("="):
            yield rate if is_first else "#\n"
            is_first = False
            continue
        kept = {
            key: settings.get(key, []) for key in ("interval", "channeltitle", "unitname", "range")
        }
        if (first := first or kept) != kept:
            raise InputError(
                f"The blocks of {path.name} differ in their rate, channels or ranges. Export each "
                "kind to a file of its own."
            )
        units = kept["unitname"] or [re.sub(r"^[-\d.,\s]+", "", each) for each in kept["range"]]
        if not kept["unitname"] and any(map(volts_per, units)) and not said:
            said.append(
                Assumed("The unit was taken to be that of the range.", "--unit", quiet=True)
            )
        names = _labelled(kept["channeltitle"] or [f"Ch{n}" for n in range(1, len(ahead))], units)
        before = ["date", "time (s)"][max(2 + len(names) - len(ahead), 0) :]
        width = len(before) + len(names)
        yield _row([*before, *names, "comment"], "\n")


def _with_next(lines: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each line with the next that holds anything."""
    waiting: list[str] = []
    for line in chain(lines, ["="]):
        if re.search(r"[\w=]", line):
            yield from ((each, line) for each in waiting)
            waiting = []
        waiting.append(line)


def _biopac(
    path: Path, lines: Iterator[str], dialect: Dialect, rate: str, said: list[str]
) -> Iterator[str]:
    """The count of channels, a name and a unit for each, the columns' titles, their lengths."""
    listed: list[str] = []
    count = 0
    for line in lines:
        cells = [cell for cell in dialect.split(line) if cell]
        if len(listed) == 2 * count > 0 and cells:
            break
        if count and (cells or len(listed) % 2):
            listed.append(" ".join(cells))
        elif stated := re.match(r"\W*(\d{1,4}) channels?", line, re.IGNORECASE):
            count = int(stated[1])
        yield rate if _PER_SAMPLE.match(line) else "#\n"
    else:
        raise InputError(f"The list of channels in {path.name} is cut off. Export it again.")
    # Its own times are rounded too coarsely to be of use, and in any unit.
    before = ["-time"] if len(cells) > count else []
    yield _row([*before, *_labelled(listed[::2], listed[1::2])], "\n")
    are_lengths = True
    for line in lines:
        cells = dialect.split(line)
        if are_lengths and any(cells):
            are_lengths, filled = False, [cell for cell in cells if cell]
            if len(filled) <= count and all(map(_LENGTH.fullmatch, filled)):
                cells = []
        yield _row(cells[: len(before) + count], line)
