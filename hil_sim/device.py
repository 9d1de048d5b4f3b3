"""All that lies behind the serial port, with no I/O and no clock of its own."""

import math
from dataclasses import dataclass, replace

from hil_sim.board import Board, Wiring
from hil_sim.cable import Cable
from hil_sim.chain import Chain, ChainSettings, electrode_faults
from hil_sim.chance import generator
from hil_sim.datasheet import describe
from hil_sim.replay import Replay
from hil_sim.sampler import CalibrationSignal, Sampler, SentStream
from hil_sim.scenario import Scenario
from hil_sim.script import Script
from hil_sim.subject import SignalSource, Subject

#: How long Arduino's loader for the Mega waits for a first byte, and at most for each further one.
_LOADER_WAITS_S = (1.0, 9.0)


@dataclass(frozen=True)
class Bookkeeping:
    """Choices that change nothing on the wire."""

    #: Keep every sample for the truth, at the cost of memory that grows.
    keep_samples: bool = False
    #: How far ahead the scalp is told of stimuli. Computing samples ahead in bulk is faster.
    foresight_s: float = 0.0


class Device:
    """Board and cable. The scalp's own time counts from `script.epoch_s`."""

    def __init__(
        self, scenario: Scenario, scalp: SignalSource, serial: str, books: Bookkeeping
    ) -> None:
        electrode_faults(scenario, scalp.channels)
        self.script = Script(scenario)
        self.cable = Cable(scenario, self.script)
        self.streams: list[SentStream] = []
        self._scenario, self._scalp, self._books = scenario, scalp, books
        description = describe(scenario.board, scalp, serial)
        power_on = ChainSettings(rate_hz=min(ChainSettings.rate_hz, max(description.rates_hz)))
        if isinstance(scalp, Replay):
            power_on = replace(power_on, gain=scalp.gain)
        self._wiring = Wiring(
            description,
            power_on,
            scenario.board.first_index,
            self._start_sampling,
            self.cable.from_board,
            scalp.electrodes.measure if isinstance(scalp, Subject) else list,
        )
        self._boot_id = int(generator(scenario.seed, "boot").integers(2**31))
        self._board: Board | None = Board(self._wiring, self._boot_id)
        self._booted_s = -math.inf

    @property
    def streaming(self) -> bool:
        return self._board is not None and self._board.streaming

    def unplugged(self, now_s: float) -> bool:
        return self.script.lasts_until("unplug", now_s) is not None

    def port_opened(self, now_s: float) -> None:
        if self._scenario.board.boot_loader:
            self.run_until(now_s)
            self._board, self._booted_s = None, now_s + _LOADER_WAITS_S[0]

    def run_until(self, now_s: float) -> None:
        while command := self.cable.for_board(now_s):
            arrived_s, data = command
            self._run_board_until(arrived_s)
            if self._board:
                self._board.receive(data, arrived_s)
            elif self._scenario.board.boot_loader:
                self._booted_s = max(self._booted_s, arrived_s + _LOADER_WAITS_S[1])
        self._run_board_until(now_s)

    def _run_board_until(self, now_s: float) -> None:
        while True:
            if self._board is None:
                if self._booted_s > now_s:
                    return
                self._boot_id += 1
                self._board = Board(self._wiring, self._boot_id)
                self._board.announce(self._booted_s)
            reset_s = self.script.next_after("reset", self._booted_s)
            self._board.run_until(min(reset_s, now_s))
            if reset_s > now_s:
                return
            self._board = None
            self._booted_s = self.script.lasts_until("reset", reset_s) or reset_s

    def _start_sampling(self, settings: ChainSettings, test_signal: bool, now_s: float) -> Sampler:
        self.script.begin(now_s)
        scalp = CalibrationSignal(self._scalp.channels) if test_signal else self._scalp
        first_tick_s = now_s + 1 / settings.rate_hz
        chain = Chain(scalp, self._scenario, settings, first_tick_s - self.script.epoch_s)
        grid = replace(chain.grid, start_s=first_tick_s)
        self.streams.append(SentStream(self._wiring.description, grid, chain.volts_per_count))
        return Sampler(chain, self.streams[-1], self._books.keep_samples, self._books.foresight_s)
