"""The byte-level examples of the protocol."""

import re
from pathlib import Path

from firmware_protocol import description, messages


def examples():
    """Each example as (message object, message bytes, frame bytes)."""
    text = (Path(__file__).parents[2] / "firmware_protocol" / "examples.txt").read_text("utf-8")
    found = []
    for example in text.split("\n\n")[1:]:
        source, plain, framed = re.split(r"^(?:message|frame) ", example, flags=re.MULTILINE)
        message = eval(source, vars(messages) | vars(description))
        found.append((message, bytes.fromhex(plain), bytes.fromhex(framed)))
    return found
