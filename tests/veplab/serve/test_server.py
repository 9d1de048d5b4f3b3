import asyncio
import contextlib
import json
import os
import socket
import sys

import aiohttp
import psutil
import pytest
from live_service import live_service
from waiting import wait_for

from daq import lsl, system
from daq.errors import InputError
from daq.sources.lsl import LslSource
from daq.stream import DEFAULT_MONTAGE
from veplab.serve.page import Address, listen

JSON = {"Content_Type": "application/json"}
START = b'{"command": "start"}'
TOKEN = "correct-horse-battery"


def websocket(service, act=None, **headers):
    """The names of the first views, or the status with which the handshake was refused."""

    async def talk():
        async with aiohttp.ClientSession() as client:
            try:
                async with client.ws_connect(
                    service.root + "ws", headers=service.bearer | headers
                ) as viewer:
                    return (
                        await act(viewer)
                        if act
                        else [(await viewer.receive_json())["view"] for _ in range(3)]
                    )
            except aiohttp.WSServerHandshakeError as error:
                return error.status

    return asyncio.run(talk())


def log_in(address):
    """As a browser: the page's status, the address that is left, and the status of the state."""

    async def browse():
        async with aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True)) as client:
            page = await client.get(address)
            state = await client.get(page.url.with_path("/api/state"))
            return page.status, str(page.url), state.status

    return asyncio.run(browse())


def test_other_sites_and_malformed_commands_get_nowhere(tmp_path):
    rig = tmp_path.name + str(psutil.Process().pid)
    with live_service(tmp_path, "--wait", "--rig", rig, "--lsl-out") as service:
        own = service.root.rstrip("/")
        for stranger in (
            {"Host": "evil.example"},
            {"Host": "127.0.0.1.evil.example:80"},
            {"Origin": "null"},
            {"Origin": "http://evil.example"},
            {"Origin": "http://127.0.0.1:1"},
        ):
            assert service.request("api/state", **stranger)[0] == 403
            assert service.request("api/command", START, **JSON, **stranger)[0] == 403
            assert websocket(service, **stranger) == 403
        assert websocket(service, Origin=own) == ["form", "status", "layout"]
        assert service.request("api/command", START, Content_Type="text/plain")[0] == 415
        for body, status in [
            (b"{", 400),
            (b"[" * 9000, 400),
            (b" " * 20_000, 413),
            (b'{"command": "x"}', 409),
            (b'{"command": "set", "changes": {"gain": NaN}}', 409),
            (b'{"command": "stop"}', 409),
        ]:
            assert service.request("api/command", body, **JSON)[0] == status
        for path in ("static/..%2fserver.py", "runs/1/report.html", "runs/0/analysis/a.json"):
            assert service.request(path)[0] == 404

        async def flood(viewer):
            await viewer.send_str("[]")
            await viewer.send_str("x" * 20_000)
            async for _ in viewer:
                pass
            return viewer.close_code

        # Windows drops the farewell of a socket that is closed with bytes unread.
        closing = aiohttp.WSCloseCode
        lost = [closing.ABNORMAL_CLOSURE] if sys.platform == "win32" else []
        assert websocket(service, flood) in [closing.MESSAGE_TOO_BIG, *lost]
        assert service.get()["state"] == "preview"

        # The raw stream is on LSL meanwhile, as any other program would find it.
        source = LslSource(f"veplab-{rig}", wait_s=30)
        assert source.info.channels == (*DEFAULT_MONTAGE, "photodiode")
        source.start()
        block = next(items for items in iter(lambda: source.read(1), None) if items)[0]
        assert 0 <= lsl.now() - source.time_at(block.start) < 60
        assert 0 < abs(block.data[:, :12]).max() <= 256.1e-6
        source.close()
        service.end()


@pytest.mark.usefixtures("undrawn")
def test_by_default_nothing_is_offered_without_the_token_that_was_drawn(tmp_path):
    rig, opened = tmp_path.name + str(psutil.Process().pid), tmp_path / "opened.txt"
    browser = {"BROWSER": f"sh -c 'echo \"$0\" > {opened}' %s"}
    with live_service(
        tmp_path, "--sweeps", 2, "--no-analysis", "--wait", "--rig", rig, environment=browser
    ) as service:
        token, nobody = service.url.partition("?token=")[2], {"Authorization": ""}
        for path in ("", "static/main.js", "api/state", "api/average", "runs/1/result.json"):
            status, text = service.request(path, **nobody)
            assert (status, "?token=" in text) == (401, True)
        assert service.request("api/command", START, **JSON, **nobody)[0] == 401
        assert websocket(service, **nobody) == 401
        assert service.request(f"api/state?token={token}", **nobody)[0] == 200

        # What stood on the browser's command line lets that browser in, and nobody after it.
        address = wait_for(lambda: opened.exists() and opened.read_text().strip())
        assert token not in address
        assert log_in(address) == (200, service.root, 200)
        assert log_in(address)[::2] == (401, 401)

        service.order("start")
        service.until(lambda state: state["state"] == "recording")
        assert f"veplab-{rig}" not in [stream.name for stream in lsl.list_streams()]
        children = psutil.Process(service.process.pid).children(recursive=True)
        assert children
        for child in children:
            with contextlib.suppress(psutil.Error):
                assert token not in " ".join(child.cmdline())
        service.end()
    stored = [path.read_bytes() for path in service.folder.rglob("*.*")]
    assert stored and not any(token.encode() in content for content in stored)


def test_a_token_that_is_set_works_under_any_name_and_stays_out_of_the_log(tmp_path):
    with live_service(tmp_path, "--wait", environment={"VEPLAB_HTTP_TOKEN": TOKEN}) as service:
        assert service.request("api/state")[0] == service.request("?token=wrong")[0] == 401
        assert websocket(service) == 401
        bearer = {"Authorization": f"Bearer {TOKEN}"}
        assert service.request("api/state", Host="rig.lab:80", **bearer)[0] == 200
        assert websocket(service, Origin="http://evil.example", **bearer) == 403
        assert log_in(f"{service.root}?token={TOKEN}") == (200, service.root, 200)
        # Two rigs on one port, seen through tunnels at two, keep a cookie each.
        for port, status in ((8001, 200), (8002, 401)):
            through = {"Host": f"localhost:{port}", "Cookie": f"veplab-8001={TOKEN}"}
            assert service.request("api/state", **through)[0] == status
        assert TOKEN not in service.end()


@pytest.mark.skipif(system.NAME != "linux", reason="Only Linux is asked")
def test_a_connection_is_known_by_its_user(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        ours = server.getsockname()[1]
        with socket.create_connection(("127.0.0.1", ours)) as client:
            theirs, user = client.getsockname()[1], os.getuid()
            assert system.is_own_connection(theirs, ours)
            if user == 0:
                os.fchown(client.fileno(), 4321, -1)
            else:
                monkeypatch.setattr(os, "getuid", lambda: user + 1)
            assert not system.is_own_connection(theirs, ours)
        assert not system.is_own_connection(theirs, ours)


def test_addresses_that_cannot_or_must_not_be_served_are_refused():
    with pytest.raises(InputError, match="VEPLAB_HTTP_TOKEN"):
        listen(Address("0.0.0.0"))
    with pytest.raises(InputError, match="16 to 200"):
        listen(Address(token="short"))
    with listen(Address(port=0)) as taken, pytest.raises(InputError, match="--http-port"):
        listen(Address(port=taken.getsockname()[1]))


def stalled_viewer(service):
    port = int(service.root.rstrip("/").rpartition(":")[2])
    stalled = socket.socket()
    stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    stalled.connect(("127.0.0.1", port))
    stalled.sendall(
        f"GET /ws HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nUpgrade: websocket\r\n"
        "Connection: Upgrade\r\nSec-WebSocket-Key: dmVwbGFiIHRlc3Qga2V5IQ==\r\n"
        f"Authorization: {service.bearer['Authorization']}\r\n"
        "Sec-WebSocket-Version: 13\r\n\r\n".encode()
    )
    return stalled


@pytest.mark.usefixtures("undrawn")
def test_a_viewer_that_never_reads_costs_no_sample_and_has_nothing_queued(tmp_path):
    async def watch(client, service):
        volume = 0
        async with client.ws_connect(service.root + "ws", headers=service.bearer) as viewer:
            while volume < 9e6:
                volume += len(await viewer.receive_str())

    async def five(service):
        async with aiohttp.ClientSession() as client:
            await asyncio.gather(*(watch(client, service) for _ in range(5)))

    with (
        live_service(tmp_path, "--sweeps", 5000, "--no-analysis") as service,
        stalled_viewer(service) as stalled,
    ):
        asyncio.run(five(service))
        service.order("note", text="the present")
        backlog = bytearray()
        with contextlib.suppress(ConnectionResetError):  # In the end it is dropped.
            while b"the present" not in backlog[-(1 << 17) :] and (data := stalled.recv(1 << 16)):
                backlog += data
        service.end()
    # The kernel's buffer takes up to 4 MB. A queue would have held all that the others were sent.
    assert backlog.startswith(b"HTTP/1.1 101") and len(backlog) < 6e6
    result = json.loads((service.folder / "result.json").read_text())
    assert result["link"]["samples_lost"] == 0
    assert set(result["conditions"][0]["rejected"]) <= {"no edge"}
