"""The simulator as a child process, for a run or a test that wants one of its own."""

import json
import subprocess
from pathlib import Path
from typing import IO, Any, Self, cast

from daq import system
from daq.errors import BrokeOff, InputError

_PARTING_S = 5.0


class SimulatorProcess:
    """Ready on return: open `port`. The process never outlives this one."""

    def __init__(
        self,
        scenario: Path | None = None,
        replay: Path | None = None,
        *,
        socket: bool = False,
        markers: str | None = None,
        follow_external: bool = False,
        perg: bool = False,
    ) -> None:
        """The arguments are those of `hil_sim.server.ServerOptions`."""
        job = {
            "scenario": scenario and str(scenario),
            "replay": replay and str(replay),
            "socket": socket,
            "markers": markers,
            "follow_external": follow_external,
            "perg": perg,
        }
        self._process = system.start_python("-m", "hil_sim.child", json.dumps(job))
        self.pid = self._process.pid
        try:
            answer = self._answer()
        except BaseException:
            self.close()
            raise
        self.port, self.serial = answer["port"], answer["serial"]
        self.has_boot_loader: bool = answer["boot_loader"]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        cast(IO[bytes], self._process.stdin).close()
        try:
            self._process.wait(_PARTING_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        cast(IO[bytes], self._process.stdout).close()

    def _answer(self) -> dict[str, Any]:
        for line in cast(IO[bytes], self._process.stdout):
            if line.startswith(b'{"error"'):
                raise InputError(json.loads(line)["error"])
            if line.startswith(b'{"port"'):  # A library may have printed something before it.
                return json.loads(line)
        raise BrokeOff(
            f"The simulator ended with status {self._process.wait()} before it had a port. "
            "Run `veplab sim` alone to see why."
        )
