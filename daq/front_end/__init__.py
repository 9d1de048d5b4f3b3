"""The serial driver, for any board that speaks the protocol of docs/wire.md."""

from daq.front_end.driver import FrontEnd

__all__ = ["FrontEnd"]
