"""A photodiode for the virtual screen."""

import time

from daq import lsl


def watch_patch(display, pixel, count, limit_s=120, rest_s=0.005):
    """Poll one pixel until it has lit up `count` times.

    Each time is bracketed: the start of the last look that found it dark, and the end of the first
    that found it lit. However slow the machine, the change lies between the two.
    """
    brackets, dark_at, deadline = [], None, lsl.now() + limit_s
    while len(brackets) < count:
        time.sleep(rest_s)
        before = lsl.now()
        assert before < deadline, f"The patch lit up only {len(brackets)} times."
        if display.screenshot((*pixel, 1, 1)).min() < 255:
            dark_at = before
        elif dark_at is not None:
            brackets.append((dark_at, lsl.now()))
            dark_at = None
    return brackets
