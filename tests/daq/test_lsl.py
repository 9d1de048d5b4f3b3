import os
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest
from lsl_peers import unique_name, until

from daq import lsl

# Reading the configuration opens no socket, so none of this leaves the machine.
SPY = """
import pylsl
from daq import lsl
from daq.errors import InputError
real = pylsl.set_config_content
pylsl.set_config_content = lambda text: (print(text), real(text))
"""


def configuration(folder, code="lsl.now()", **variables):
    env = {k: v for k, v in os.environ.items() if k not in ("LSLAPICFG", "VEPLAB_LSL_NETWORK")}
    done = subprocess.run(
        [sys.executable, "-P", "-c", f"{SPY}\n{code}\npylsl.protocol_version()"],
        env={**env, "HOME": str(folder), "USERPROFILE": str(folder), **variables},
        cwd=folder,
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stderr == ""  # liblsl complains there before it falls back to multicast.
    return done.stdout


def test_lsl_stays_on_loopback_even_if_lslapicfg_names_no_file(tmp_path):
    text = configuration(tmp_path, LSLAPICFG=str(tmp_path / "missing.cfg"))
    with open(os.environ["LSLAPICFG"]) as proven:
        assert text.startswith(proven.read().partition("[log]")[0])


def test_the_users_own_configuration_is_left_alone(tmp_path):
    (tmp_path / "lsl_api").mkdir()
    with open(os.environ["LSLAPICFG"]) as proven:
        (tmp_path / "lsl_api" / "lsl_api.cfg").write_text(proven.read())
    assert configuration(tmp_path) == ""


def test_asking_for_the_network_lifts_the_confinement_for_children_too(tmp_path):
    code = "import os; lsl.allow_network(); lsl.now(); print(os.environ['VEPLAB_LSL_NETWORK'])"
    assert configuration(tmp_path, code).split() == ["[log]", "level", "=", "-3", "1"]


def test_asking_for_the_network_too_late_is_refused(tmp_path):
    code = "lsl.now()\ntry: lsl.allow_network()\nexcept InputError as error: print(error)"
    assert "already confined" in configuration(tmp_path, code)


@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere only a firewall can")
@pytest.mark.parametrize(("network", "interface"), [("", b"lo\0"), ("1", b"")])
def test_an_outlet_listens_on_loopback_unless_the_network_is_asked_for(
    monkeypatch, network, interface
):
    def listening():
        return {c for c in psutil.Process().net_connections("inet") if c.laddr.ip == "0.0.0.0"}

    monkeypatch.setenv("VEPLAB_LSL_NETWORK", network)
    before, found = listening(), {}
    with closing(lsl.Outlet(lsl.Stream("empty", "Test", source_id="empty"), [lsl.Channel()])):
        for each in listening() - before:
            with socket.socket(fileno=os.dup(each.fd)) as own:
                found[each.type] = own.getsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, 16)
    assert found == {socket.SOCK_STREAM: interface, socket.SOCK_DGRAM: interface}


@pytest.mark.parametrize(
    ("before", "after", "same"),
    [
        ("amp-1", "amp-1", True),
        ("amp-1", "amp-2", False),
        ("1001", "1002", False),
        ("-4310290872301124571", "871230129845120987", True),
    ],
)
def test_a_restarted_stream_is_known_by_its_source_id(before, after, same):
    first, second = (lsl.Stream("Amp", "EEG", source_id=name) for name in (before, after))
    assert second.continues(first) is same


def test_a_program_that_asks_only_the_shared_port_finds_every_stream_of_ours(tmp_path):
    """As LabRecorder does with its default configuration, which has no known peers."""
    (path := tmp_path / "plain.cfg").write_text(
        Path(os.environ["LSLAPICFG"]).read_text().replace("KnownPeers = {127.0.0.1}", "")
    )
    name = unique_name()
    outlets = [lsl.Outlet(lsl.Stream(name, "Test", source_id=n), [lsl.Channel()]) for n in "ab"]
    search = f"import pylsl; print(len(pylsl.resolve_byprop('name', '{name}', 2, 10)))"
    environment = {**os.environ, "LSLAPICFG": str(path)}
    assert int(subprocess.check_output([sys.executable, "-c", search], env=environment)) == 2
    for each in outlets:
        each.close()


def test_an_outlet_is_not_closed_while_it_may_still_be_sending():
    """liblsl would crash in about one such closing in a hundred, which is too few to wait for."""
    name = unique_name()
    outlet = lsl.Outlet(lsl.Stream(name, "Test", source_id=name), [lsl.Channel()])
    inlet = lsl.Inlet(until(lambda: lsl.find_source(name)), trust_host_name=True)
    inlet.subscribe()
    until(outlet.has_listeners)
    outlet.push(np.zeros((50, 1)), pushed := lsl.now())
    outlet.close()
    assert lsl.now() - pushed >= 0.1
