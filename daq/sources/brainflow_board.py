"""Choosing, opening and reading a board through BrainFlow."""

import contextlib
import difflib
import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.errors import InputError

#: By BrainFlow's names. Its WiFi Ganglion has code of its own, which nothing here has tried.
GANGLIONS = ("GANGLION_BOARD", "GANGLION_NATIVE_BOARD")
#: These send their auxiliary electrode, but not under the preset that BrainFlow sets.
MUSES_WITH_AUX, _MUSE_WITH_AUX = r"MUSE_[2S]_(BLED_)?BOARD", "p50"
_BUFFER_S = 60


@functools.cache
def _library() -> Any:
    try:
        from brainflow import board_shim

        board_shim.BoardShim.disable_board_logger()
    except (ImportError, OSError) as error:
        raise InputError(
            f"BrainFlow cannot be loaded ({error}). Install it with "
            "pip install 'veplab[brainflow]'."
        ) from error
    return board_shim


def _board_id(wanted: str) -> Any:
    """From "cyton-daisy", "CYTON_DAISY_BOARD" or "2"."""

    def plain(name: str) -> str:
        return re.sub(r"board|[\W_]", "", name.lower())

    boards = [board for board in _library().BoardIds if board.name != "NO_BOARD"]
    for board in boards:
        if wanted.strip() == str(board.value) or plain(wanted) == plain(board.name):
            return board
    names = [board.name.lower().replace("_board", "") for board in boards]
    nearest = difflib.get_close_matches(wanted.lower(), names, n=3, cutoff=0)
    raise InputError(f"BrainFlow has no board '{wanted}'. The nearest are: {', '.join(nearest)}.")


def _parameters(options: Mapping[str, str]) -> Any:
    parameters = _library().BrainFlowInputParams()
    defaults = dict(vars(parameters))
    for name, value in options.items():
        if name not in defaults:
            nearest = difflib.get_close_matches(name, [*defaults, "config"], n=1, cutoff=0)[0]
            raise InputError(f"There is no BrainFlow option '{name}'. The nearest is '{nearest}'.")
        if name == "master_board":
            parameters.master_board = _board_id(value).value
        elif isinstance(defaults[name], str):
            setattr(parameters, name, value)
        elif re.fullmatch(r"\s*\d{1,9}\s*", value):
            setattr(parameters, name, int(value))
        else:
            raise InputError(f"The BrainFlow option '{name}' is '{value}'. Give a whole number.")
    return parameters


class BrainFlowBoard:
    """One session with a board. Every method but `take` may block."""

    def __init__(self, name: str, options: Mapping[str, str]) -> None:
        """`options` are BrainFlow's input parameters, and `config`: commands, one a line."""
        library = _library()
        self._error = library.BrainFlowError
        self._id = _board_id(name)
        # Unless it is told to look, BrainFlow decodes a Ganglion as one with firmware 3, and
        # finds none on a dongle without its address.
        options = {"other_info": "fw:auto", **options} if self._id.name in GANGLIONS else options
        self._commands = [_MUSE_WITH_AUX] if re.match(MUSES_WITH_AUX, self._id.name) else []
        self._commands += options.get("config", "").splitlines()
        parameters = _parameters({key: value for key, value in options.items() if key != "config"})
        try:
            self._shim = library.BoardShim(self._id.value, parameters)
        except self._error as error:
            raise InputError(
                f"BrainFlow's {self._id.name} needs the option master_board, which names the "
                "board that made the data. Set it under [device.brainflow]."
            ) from error
        self.name: str = self._id.name
        #: The board that makes the data, which differs from the one named for a playback.
        self.model: str = library.BoardIds(self._shim.get_board_id()).name
        self.layout: dict[str, Any] = library.BoardShim.get_board_descr(self._shim.get_board_id())
        self._is_open = False

    def open(self) -> None:
        try:
            self._shim.prepare_session()
            self._is_open = True
            for command in self._commands:
                self._shim.config_board(command)
        except self._error as error:
            self.close()
            raise self._refusal("be opened", error) from error

    def command(self, text: str) -> None:
        try:
            self._shim.config_board(text)
        except self._error as error:
            raise self._refusal("take a command", error) from error

    def start(self) -> None:
        try:
            self._shim.start_stream(_BUFFER_S * self.layout["sampling_rate"])
        except self._error as error:
            raise self._refusal("start", error) from error

    def take(self) -> NDArray[np.float64]:
        """The samples since the last call, shaped (samples, BrainFlow's rows)."""
        with contextlib.suppress(self._error):  # A board that fails falls silent, which shows.
            if count := self._shim.get_board_data_count():
                return self._shim.get_board_data(count).T
        return np.empty((0, self.layout["num_rows"]))

    def stop(self) -> None:
        with contextlib.suppress(self._error):
            self._shim.stop_stream()

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            with contextlib.suppress(self._error):
                self._shim.release_session()

    def _refusal(self, action: str, error: Exception) -> InputError:
        return InputError(
            f"BrainFlow's {self._id.name} cannot {action} ({str(error).split(':')[0]}). Check "
            "that it is on and not in use, and give what it needs, such as serial_port or "
            "mac_address, under [device.brainflow]."
        )
