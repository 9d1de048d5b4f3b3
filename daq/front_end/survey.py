"""The serial ports of this machine, and what would get in the way of using them.

No port is opened, because that resets many boards.
"""

import os
from dataclasses import dataclass
from pathlib import Path

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from daq import system


@dataclass(frozen=True)
class PortFacts:
    port: str
    description: str
    #: A name that stays the same when the board is plugged in again, where the system has one.
    stable_name: str | None
    usb_id: str | None
    accessible: bool
    latency_timer_ms: int | None
    advice: tuple[str, ...]


_FTDI = 0x0403


def survey() -> list[PortFacts]:
    return [examine(port) for port in sorted(list_ports.comports())]


def examine(port: ListPortInfo, root: Path = Path("/")) -> PortFacts:
    """`root` is where the `dev` and `sys` folders are."""
    device = Path(port.device)
    accessible = not system.HAS_PORT_PERMISSIONS or os.access(device, os.R_OK | os.W_OK)
    timer = root / "sys/bus/usb-serial/devices" / device.name / "latency_timer"
    latency_ms = _number_in(timer)
    advice = [] if accessible else [_permission_advice(device)]
    if latency_ms is not None and latency_ms > 1:
        advice.append(
            f"Its FTDI latency timer holds samples back for up to {latency_ms} ms. veplab's timing "
            f"allows for that, but the display lags. To shorten it: echo 1 | sudo tee {timer}"
        )
    elif latency_ms is None and port.vid == _FTDI:
        advice.append(
            "An FTDI latency timer holds samples back for up to 16 ms by default. veplab's timing "
            "allows for that. On Windows, shorten it in Device Manager: Port Settings, Advanced."
        )
    links = sorted((root / "dev/serial/by-id").glob("*"))
    return PortFacts(
        port=port.device,
        description="" if port.description == "n/a" else port.description,
        stable_name=next((str(link) for link in links if link.resolve() == device.resolve()), None),
        usb_id=None if port.vid is None else f"{port.vid:04x}:{port.pid:04x}",
        accessible=accessible,
        latency_timer_ms=latency_ms,
        advice=tuple(advice),
    )


def _number_in(path: Path) -> int | None:
    try:
        return int(path.read_bytes())
    except (OSError, ValueError):
        return None


def _permission_advice(device: Path) -> str:
    try:
        group = system.group_of(device)
    except (OSError, KeyError):
        group = "root"
    if group == "root":
        return "You have no permission to open it. Have a udev rule give it to the group dialout."
    return (
        f"You have no permission to open it. Run `sudo usermod -aG {group} $USER` and log in again."
    )
