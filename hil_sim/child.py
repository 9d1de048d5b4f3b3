"""The process behind `SimulatorProcess`. It ends when its standard input does."""

import gc
import json
import os
import signal
import sys
from pathlib import Path

if __name__ == "__main__":
    gc.disable()  # Until the libraries have loaded.

from daq import system
from daq.errors import InputError
from hil_sim.server import Server, ServerOptions, stop_on


def main() -> None:
    system.keep_what_is_loaded()
    # With a user's own configuration, liblsl logs an error for each stream that ends in good order.
    sys.stderr = os.fdopen(system.take_over(2), "w", 1, sys.stderr.encoding, "backslashreplace")
    stop = stop_on(signal.SIGTERM)
    system.follow_parent(stop.set)
    job = json.loads(sys.argv[1])
    paths = {name: Path(job[name]) for name in ("scenario", "replay") if job[name]}
    try:
        server = Server(ServerOptions(**job | paths))
    except InputError as error:
        _tell({"error": str(error)})
        return
    try:
        _tell({"port": server.port, "serial": server.serial, "boot_loader": server.has_boot_loader})
    except OSError:  # The parent has gone.
        stop.set()
    server.serve(stop, lambda warning: print(warning, file=sys.stderr))


def _tell(answer: dict[str, object]) -> None:
    os.write(1, f"\n{json.dumps(answer)}\n".encode())


if __name__ == "__main__":
    main()
