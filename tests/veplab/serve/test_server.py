import asyncio
import contextlib
import json
import socket

import aiohttp
import psutil
import pytest
from live_service import live_service

from daq import lsl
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
                async with client.ws_connect(service.url + "ws", headers=headers) as viewer:
                    return (
                        await act(viewer)
                        if act
                        else [(await viewer.receive_json())["view"] for _ in range(3)]
                    )
            except aiohttp.WSServerHandshakeError as error:
                return error.status

    return asyncio.run(talk())


def test_other_sites_and_malformed_commands_get_nowhere(tmp_path):
    rig = tmp_path.name + str(psutil.Process().pid)
    with live_service(tmp_path, "--wait", "--rig", rig) as service:
        own = service.url.rstrip("/")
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
        assert websocket(service, Origin=own) == ["status", "layout", "sites"]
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

        assert websocket(service, flood) == aiohttp.WSCloseCode.MESSAGE_TOO_BIG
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


def test_a_token_is_needed_everywhere_once_it_is_set(tmp_path):
    with live_service(tmp_path, "--wait", environment={"VEPLAB_HTTP_TOKEN": TOKEN}) as service:
        assert service.request("api/state")[0] == service.request("?token=wrong")[0] == 401
        assert websocket(service) == 401
        bearer = {"Authorization": f"Bearer {TOKEN}"}
        assert service.request("api/state", Host="rig.lab:80", **bearer)[0] == 200
        assert websocket(service, Origin="http://evil.example", **bearer) == 403

        async def log_in():
            async with aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True)) as client:
                page = await client.get(f"{service.url}?token={TOKEN}")
                return (
                    page.status,
                    str(page.url),
                    (await client.get(f"{service.url}api/state")).status,
                )

        assert asyncio.run(log_in()) == (200, service.url, 200)
        assert TOKEN not in service.end()


def test_addresses_that_cannot_or_must_not_be_served_are_refused():
    with pytest.raises(InputError, match="VEPLAB_HTTP_TOKEN"):
        listen(Address("0.0.0.0"))
    with pytest.raises(InputError, match="16 to 200"):
        listen(Address(token="short"))
    with listen(Address(port=0)) as taken, pytest.raises(InputError, match="--http-port"):
        listen(Address(port=taken.getsockname()[1]))


def stalled_viewer(service):
    port = int(service.url.rstrip("/").rpartition(":")[2])
    stalled = socket.socket()
    stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    stalled.connect(("127.0.0.1", port))
    stalled.sendall(
        f"GET /ws HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nUpgrade: websocket\r\n"
        "Connection: Upgrade\r\nSec-WebSocket-Key: dmVwbGFiIHRlc3Qga2V5IQ==\r\n"
        "Sec-WebSocket-Version: 13\r\n\r\n".encode()
    )
    return stalled


def test_a_viewer_that_never_reads_costs_no_sample_and_has_nothing_queued(tmp_path):
    async def watch(client, service):
        volume = 0
        async with client.ws_connect(service.url + "ws") as viewer:
            while volume < 9e6:
                volume += len(await viewer.receive_str())

    async def five(service):
        async with aiohttp.ClientSession() as client:
            await asyncio.gather(*(watch(client, service) for _ in range(5)))

    with live_service(tmp_path, "--sweeps", 5000) as service, stalled_viewer(service) as stalled:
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
