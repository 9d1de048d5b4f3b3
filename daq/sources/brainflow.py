"""OpenBCI, Muse and the other boards that BrainFlow drives."""

import re
import time
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from daq import lsl
from daq.clock.watch import ClockWatch
from daq.errors import BrokeOff, InputError
from daq.files.channels import unique_names
from daq.sources import ganglion
from daq.sources.board_counter import BoardCounter, rule_for
from daq.sources.brainflow_board import GANGLIONS, MUSES_WITH_AUX, BrainFlowBoard
from daq.sources.channels import Scale
from daq.sources.fixed_settings import refuse_changes
from daq.sources.muse import MUSE_AUX
from daq.sources.reconnection import Reconnection
from daq.sources.timeline import Timeline
from daq.stream import Block, Gap, Kind, LinkHealth, StreamInfo

# BrainFlow has no call that waits for data.
_POLL_S = 0.003
_LONGEST_WAIT_S = 0.1
_SILENT_S = 2.0


class BrainFlowSource:
    """A `daq.stream.LiveSource`. Creating it opens the board, which may take seconds."""

    clock: ClockWatch

    def __init__(
        self,
        board: str,
        options: Mapping[str, str],
        *,
        unit: str | None = None,
        reference: str | None = None,
        reopen_s: float = 5.0,
    ) -> None:
        """`unit` overrules BrainFlow's, and `reference` names the electrode that it leaves unnamed.

        A board that is silent for `reopen_s` is opened again.
        """
        self._board = BrainFlowBoard(board, options)
        layout = self._board.layout
        eeg, analogue = layout.get("eeg_channels", []), layout.get("analog_channels", [])
        if not eeg:
            raise InputError(f"BrainFlow's {self._board.model} has no EEG. Choose another board.")
        names = (layout.get("eeg_names", "").split(",") + [""] * len(eeg))[: len(eeg)]
        if re.match(MUSES_WITH_AUX, self._board.model):
            eeg, names = [*eeg, *layout.get("other_channels", [])], [*names, MUSE_AUX]
            names = names[: len(eeg)]
        kinds: tuple[Kind, ...] = tuple("eeg" if row in eeg else "misc" for row in eeg + analogue)
        self.plays_test_tones = self._board.model == "SYNTHETIC_BOARD"
        self._info = StreamInfo(
            unique_names(names + [f"Analog{n + 1}" for n in range(len(analogue))]),
            kinds,
            float(layout["sampling_rate"]),
            reference=reference,
            simulated=self.plays_test_tones,
            device={"name": f"BrainFlow {self._board.model}"},
        )
        self._rows = eeg + analogue
        stated = "V" if self._board.model.startswith("ANT_NEURO") else "uV"
        self._scale = Scale([lsl.Channel(unit=stated)] * len(kinds), kinds, unit)
        self._reopen_s = reopen_s
        self._recovery: Reconnection[BrainFlowBoard] = Reconnection(
            self._reopen, BrainFlowBoard.stop
        )
        self._is_reopening = self._is_started = False
        self._reset()
        self._board.open()

    @property
    def info(self) -> StreamInfo:
        return self._info

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._scale.warnings

    @property
    def measures_impedance(self) -> bool:
        return self._board.name in GANGLIONS

    def impedances(self) -> dict[str, float]:
        if not self.measures_impedance:
            raise InputError(
                f"veplab cannot read impedance from BrainFlow's {self._board.name}. Measure it "
                "with the maker's program or a separate meter, and type the values in."
            )
        if self._is_started:
            raise InputError("Impedance cannot be measured during a run. Stop it first.")
        if self._is_reopening:
            raise BrokeOff("The board is not connected. Check its power and range.")
        return ganglion.impedances(self._board, (*self._info.channels, self._info.reference))

    def choices(self) -> Mapping[str, tuple[float, ...]]:
        return {}

    def configure(self, **values: float) -> None:
        cause = "A BrainFlow board's {name} is set by its own commands, in device.brainflow.config."
        refuse_changes(values, self._info.rate_hz, cause)

    def start(self) -> None:
        self._reset()
        if not self._is_reopening:
            self._board.start()
        self._is_started = True
        self._heard_at = self._opened_at = lsl.now()

    def read(self, timeout_s: float, wanted: int = 1) -> list[Block | Gap]:
        if self._is_reopening:
            return self._await_board(timeout_s)
        deadline = lsl.now() + timeout_s
        while not len(table := self._board.take()) and lsl.now() < deadline:
            time.sleep(_POLL_S)
        if len(table):
            self._heard_at = lsl.now()
            return self._scale.in_volts(self._place(table))
        self._is_reopening = lsl.now() > max(self._heard_at, self._opened_at) + self._reopen_s
        return []

    def index_at(self, lsl_time: float) -> float | None:
        # In a silence, the index that a time will get is not known yet.
        if lsl_time > self._heard_at + _SILENT_S / 4:
            return None
        return self.clock.index_at(lsl_time)

    def time_at(self, index: float) -> float | None:
        return self.clock.time_at(index)

    def health(self) -> LinkHealth:
        connected = not self._is_reopening and lsl.now() < self._heard_at + _SILENT_S
        return LinkHealth(
            connected=connected,
            reconnections=self._reconnections,
            clock_error_ppm=self.clock.error_ppm,
            problem="" if connected else "The board sends no samples. Check its power and range.",
        )

    def stop(self) -> None:
        self._is_started = False
        self._recovery.close()
        self._board.stop()

    def close(self) -> None:
        self.stop()
        self._board.close()

    def _reset(self) -> None:
        rate_hz, rule = self._info.rate_hz, rule_for(self._board.model)
        self.clock = ClockWatch(rate_hz)
        # BrainFlow's stamps show losses, but are only arrivals, and on the wall clock.
        self._indexer = (
            BoardCounter(rule, rate_hz) if rule else Timeline(rate_hz, ClockWatch(rate_hz))
        )
        self._reconnections = 0
        self._heard_at = self._opened_at = lsl.now()

    def _place(self, table: NDArray[np.float64]) -> list[Block | Gap]:
        layout = self._board.layout
        data, stamps = table[:, self._rows], table[:, layout["timestamp_channel"]]
        if isinstance(self._indexer, BoardCounter):
            items = self._indexer.feed(data, table[:, layout["package_num_channel"]], stamps)
        else:
            items = self._indexer.feed(data, stamps, self._heard_at)
        # BrainFlow's own thread saw it arrive before we asked, unless the stamp is a replay's.
        waited_s = time.time() - stamps[-1] - (lsl.now() - self._heard_at)
        is_last = sum(len(item.data) for item in items if isinstance(item, Block)) == len(table)
        return self._timed(items, waited_s if is_last and 0 < waited_s < _LONGEST_WAIT_S else 0)

    def _timed(self, items: list[Block | Gap], waited_s: float = 0) -> list[Block | Gap]:
        is_counted = isinstance(self._indexer, BoardCounter)
        for item in items:
            if isinstance(item, Gap) and not (is_counted and item.count):
                self.clock.note_break(item.stop)
        if items and isinstance(items[-1], Block):
            self.clock.note("arrival", items[-1].stop - 1, self._heard_at - waited_s)
        return items

    def _await_board(self, timeout_s: float) -> list[Block | Gap]:
        if not self._recovery.result(timeout_s):
            return []
        self._is_reopening = False
        self._reconnections += 1
        self._opened_at = lsl.now()
        if isinstance(self._indexer, Timeline):
            return []  # The timestamps will show the gap.
        return self._timed([self._indexer.lose_track()])

    def _reopen(self) -> BrainFlowBoard | None:
        self._board.close()
        try:
            self._board.open()
            self._board.start()
        except InputError:
            return None
        return self._board
