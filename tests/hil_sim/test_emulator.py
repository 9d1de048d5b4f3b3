import os
import select
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from daq.errors import BrokeOff, InputError
from daq.front_end.link import Connection, Link, handshake
from hil_sim.emulator import build
from hil_sim.emulator.process import Emulator, Inputs


def compiled(folder, body):
    """The image of a firmware whose main function is `body`."""
    (folder / "a.c").write_text(f"#include <avr/io.h>\nint main(void) {{ {body} }}")
    subprocess.run(["avr-gcc", "-mmcu=atmega2560", "-O2", "a.c"], cwd=folder, check=True)
    subprocess.run(["avr-objcopy", "-O", "ihex", "a.out", "a.hex"], cwd=folder, check=True)
    return folder / "a.hex"


def test_building_leaves_nothing_in_the_package():
    built = (build.firmware(), build.harness())
    assert not any(path.is_relative_to(build.FIRMWARE_SOURCES.parents[1]) for path in built)
    files = [path for path in build.FIRMWARE_SOURCES.rglob("*") if path.is_file()]
    assert {path.suffix for path in files} == {".c", ".h", ""}


@pytest.mark.parametrize("target", [build.firmware, build.harness])
def test_missing_tools_are_answered_with_the_packages(target, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"needs .* apt-get install .*gcc-avr .*libsimavr-dev"):
        target.__wrapped__()


def test_a_missing_library_is_answered_with_the_packages(monkeypatch, tmp_path):
    monkeypatch.setenv("PKG_CONFIG_LIBDIR", str(tmp_path))
    with pytest.raises(InputError, match="libsimavr-dev"):
        build.harness.__wrapped__()


@pytest.mark.parametrize(
    "inputs",
    [
        Inputs(np.zeros((5, 3))),
        Inputs(np.zeros((5, 12)), trigger=[0, 1]),
        Inputs(np.zeros((0, 12))),
        Inputs(np.nan),
        Inputs(rate_hz=0),
    ],
)
def test_bad_inputs_are_refused(inputs):
    with pytest.raises(InputError, match="emulator's inputs"):
        Emulator(inputs)


@pytest.mark.parametrize(
    "spoil", [lambda text: b"\x7fELF", lambda text: text[:-40], lambda text: text[:9] + text[11:]]
)
def test_a_damaged_image_is_refused(spoil, tmp_path):
    (tmp_path / "a.hex").write_bytes(spoil(build.firmware().read_bytes()))
    with pytest.raises(InputError, match="not a whole Intel HEX file"):
        Emulator(firmware=tmp_path / "a.hex")


def test_a_firmware_that_crashes_is_reported(tmp_path):
    image = compiled(tmp_path, '__asm__("cli\\n sleep");')
    with Emulator(firmware=image) as emulator, pytest.raises(BrokeOff, match="ended"):
        emulator.wait()


def test_a_careless_firmware_is_seen_to_overrun_and_overlap(tmp_path):
    body = "UCSR0B = _BV(RXEN0) | _BV(TXEN0); UDR0 = 1; for (;;) ADCSRA = _BV(ADEN) | _BV(ADSC);"
    with Emulator(firmware=compiled(tmp_path, body), boot_loader=False) as emulator:
        line = os.open(emulator.port, os.O_RDWR | os.O_NOCTTY)
        assert os.read(line, 1) == b"\1"
        os.write(line, b"12345")
        began_s = emulator.observe().device_s
        while (seen := emulator.observe()).bytes_overrun < 3:
            assert seen.device_s < began_s + 20
        os.close(line)
    assert seen.bytes_overrun == 3 and seen.conversions_overlapped > 0


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_command_prints_a_port_and_leaves_no_process(ending, tmp_path):
    lines = build.firmware().read_text().splitlines()
    (tmp_path / "mine.hex").write_text("\r".join([*lines, "", ""]), encoding="utf-8-sig")
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "hil_sim.emulator", "mine.hex"],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        try:
            with closing(Link(Connection(command.stdout.readline().decode().strip()))) as link:
                assert handshake(link).simulated
        finally:
            command.send_signal(ending)
        # The harness shares this pipe, so it ends only when both have gone.
        assert select.select([command.stderr], [], [], 60)[0]
        assert command.stderr.read() == b""
