"""ElVisML, the XML in which clinics exchange exams. A step refers to its protocol's definition."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError
from daq.files.clinical import Curve, Export, from_export
from daq.files.library import explained
from daq.files.options import ReadOptions
from daq.files.stored import Stored
from daq.files.text import read_text
from daq.files.units import volts_per

_OTHER_UNITS = {"s": 1.0, "ms": 1e-3, "micros": 1e-6, "ns": 1e-9, "Hz": 1.0, "kHz": 1e3}


def read(path: Path, options: ReadOptions) -> Stored:
    with explained(path, "ElVisML"):
        root = fromstring(read_text(path, options.encoding).content.strip())
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        by_id = {each.attrib["id"]: each for each in root.iter() if "id" in each.attrib}
        sessions = list(root.iter("RecordingSession"))
        if len({session.get("subjectRef") for session in sessions}) > 1:
            raise InputError(f"{path.name} holds the exams of several people. Export each apart.")
        steps = (step for session in sessions for step in session.iterfind("Sequence/Step"))
        curves = [each for n, step in enumerate(steps, 1) for each in _curves(n, step, by_id)]
        protocols = [by_id[session.attrib["protocolRef"]] for session in sessions]
    test = " ".join(each.findtext(part, "") for each in protocols for part in ("Name", "Type"))
    maker = root.findtext(".//RecordingDevice/DeviceName") or "ElVisML"
    return from_export(path, Export(maker.strip(), test, curves), options)


def _curves(number: int, step: Element, by_id: dict[str, Element]) -> Iterator[Curve]:
    definition = by_id[step.attrib["stepDefinitionRef"]]
    title = definition.findtext("Name", "").strip()
    for place, channel in enumerate(step.iterfind("Channels/Channel"), start=1):
        about = by_id[channel.attrib["channelDefinitionRef"]]
        name, eye = about.findtext("Name") or f"Chan {place}", about.findtext("Eye", "")
        for result, average in enumerate(channel.iterfind("Averages/Average"), start=1):
            if channel.get("enabled") == "false" or average.get("rejected") == "true":
                continue
            values = _values(average, "YValues") * 1e6
            if len(times := _values(average, "XValues")) > 1:
                rate_hz, start_s = float(f"{(len(times) - 1) / np.ptp(times):.6g}"), times[0]
            else:
                (rate_hz,) = _values(definition, "AcquisitionSettings/SamplingRate")
                start_s = -_values(definition, "AcquisitionSettings/PreTriggerTime").sum()
            listed = (by_id[each.attrib["ref"]] for each in average.iterfind("Sweeps/Sweep"))
            sweeps = [_values(e, "YValues") * 1e6 for e in listed if e.get("rejected") != "true"]
            cursors = []
            for cursor in average.iterfind("Cursors/Cursor"):
                label = by_id[cursor.attrib["cursorDefinitionRef"]].findtext("Name", "").strip()
                if index := cursor.findtext("Index"):
                    time_s, size = start_s + int(index) / rate_hz, values[int(index)]
                else:
                    time_s, size = _values(cursor, "XValue")[0], _values(cursor, "YValue")[0] * 1e6
                cursors.append((label, float(time_s) * 1e3, float(size)))
            timing = float(rate_hz), float(start_s)
            yield Curve(number, title, result, name.strip(), eye, *timing, values, sweeps, cursors)


def _values(parent: Element, name: str) -> NDArray[np.float64]:
    """In volts, seconds or hertz. There are none if there is no such element."""
    if (element := parent.find(name)) is None:
        return np.empty(0)
    unit = element.get("unit", "")
    if not (scale := _OTHER_UNITS.get(unit) or volts_per(unit)):
        raise ValueError(f"{name} has the unknown unit '{unit}'")
    return np.array((element.text or "").split(), float) * scale
