"""Fixtures for tests of a front end, be it the simulator, the emulator or a real board.

pytest loads this module in every project where veplab is installed. So it imports none of veplab
until a test asks for a fixture, and none of its fixtures runs unasked.
"""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from daq.front_end import FrontEnd
    from veplab.boards.bench import BoardUnderTest


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("veplab")
    group.addoption(
        "--veplab-board",
        action="append",
        metavar="BOARD",
        help="The board to test: sim[:SCENARIO.toml], emulator[:FIRMWARE.hex], or a serial port or "
        "pyserial URL. Repeat for several. Default: sim.",
    )
    group.addoption(
        "--veplab-baud", type=int, default=1_000_000, metavar="BAUD", help="A real port's speed."
    )


def pytest_configure(config: pytest.Config) -> None:
    for marker in (
        "veplab_needs(*capabilities): skip the test on a board that lacks one of these",
        "veplab_boards(*boards): the boards to test when --veplab-board names none",
        "veplab_inputs(volts, photodiode, trigger, rate_hz, ohms): set the emulator's inputs",
    ):
        config.addinivalue_line("markers", marker)


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "_veplab_board_name" in metafunc.fixturenames:
        usual = metafunc.definition.get_closest_marker("veplab_boards")
        names = metafunc.config.getoption("veplab_board") or (usual and usual.args) or ["sim"]
        metafunc.parametrize("_veplab_board_name", list(dict.fromkeys(names)))


@pytest.fixture
def veplab_board(
    request: pytest.FixtureRequest, _veplab_board_name: str
) -> Iterator["BoardUnderTest"]:
    """The board under test, with its port free. A simulator or an emulator is a fresh one."""
    from daq.errors import BrokeOff, InputError
    from hil_sim.emulator.process import Inputs
    from veplab.boards.bench import open_board
    from veplab.boards.probe import Skipped

    needs = [need for mark in request.node.iter_markers("veplab_needs") for need in mark.args]
    given = request.node.get_closest_marker("veplab_inputs")
    with ExitStack() as stack:
        board = open_board(
            _veplab_board_name,
            baud=request.config.getoption("veplab_baud"),
            needs=needs,
            inputs=Inputs(*given.args, **given.kwargs) if given else None,
            folder=request.config.invocation_params.dir,
        )
        try:
            opened = stack.enter_context(board)
        except Skipped as reason:
            pytest.skip(str(reason))
        except (InputError, BrokeOff) as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        yield opened


@pytest.fixture
def veplab_front_end(veplab_board: "BoardUnderTest") -> Iterator["FrontEnd"]:
    """veplab's driver on that board, stopped. The board's settings are put back afterwards."""
    from daq.errors import InputError
    from daq.front_end import FrontEnd

    board = veplab_board
    with FrontEnd(board.port, baud=board.baud, boot_s=board.boot_s) as front_end:
        found = {**front_end.info.device, "rate_hz": front_end.info.rate_hz}
        yield front_end
        # A real board outlives a test, so the next test must not inherit its settings.
        front_end.stop()
        with suppress(InputError):  # The test may have unplugged it.
            front_end.configure(**{name: found[name] for name in front_end.choices()})
