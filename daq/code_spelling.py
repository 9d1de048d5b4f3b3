"""One spelling for a marker's code, be it from a file or from a stream."""

import math
import re
from typing import Any

from daq.decoding import to_text


def code_of(value: Any) -> str:
    """The code for a marker's value: 1.0 and "1.000" are both "1". NaN gives "", which is none.

    Bytes, as LSL delivers text, become one line.
    """
    if isinstance(value, bytes):
        value = " ".join(to_text(value)[0].replace("\0", " ").split())
    if isinstance(value, str):
        return re.sub(r"^(-?\d+)\.0*$", r"\1", value.strip())
    if not math.isfinite(value):
        return ""
    return str(int(value)) if value == int(value) else str(value)
