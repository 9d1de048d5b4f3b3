"""Status, averages and results to an MQTT broker and, if allowed, commands from it."""

import asyncio
import contextlib
import functools
import json
import logging
import re
import secrets
import ssl
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import aiomqtt
from aiomqtt import ProtocolVersion
from paho.mqtt.subscribeoptions import SubscribeOptions

from daq.errors import InputError
from veplab.live.orders import decode_order
from veplab.live.session import Session
from veplab.results.summary import Summary
from veplab.serve.guard import is_loopback
from veplab.serve.views import average_message
from veplab.settings import Person
from veplab.terminal import say

_LOOK_S = 0.25
_STATUS_S = 1.0
_RETRY_S = 1.0
_ANSWER_S = 5.0
_KEEPALIVE_S = 10
# At the end, a broker that is away gets this long to come back for the result.
_FAREWELL_S = 15.0
_MAKES_IT_FLASH = ("start", "resume")
_FLICKER = "allow_fast_flicker"
_NOBODY = Person().model_dump()

# The client's own log has nothing to add to our messages.
_SILENT = logging.getLogger(__name__)
_SILENT.disabled = True


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    commands: bool
    #: Publish the subject's age, sex and acuity, and the notes. A broker keeps what is retained.
    personal: bool = False


def parse_broker(
    url: str,
    environment: Mapping[str, str],
    ca_file: Path | None = None,
    commands: bool = False,
    personal: bool = False,
) -> Broker:
    """No message repeats the URL, since it may hold a password."""
    try:
        parts = urlsplit(url)
        tls = {"mqtt": False, "mqtts": True}[parts.scheme]
        port = parts.port or (8883 if tls else 1883)
        if not parts.hostname or parts.path.strip("/") or parts.query or parts.fragment:
            raise ValueError
        parts.hostname.encode("idna")
    except (ValueError, KeyError):
        raise InputError(
            "--mqtt takes mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS. Put a user name and "
            "password in VEPLAB_MQTT_USERNAME and VEPLAB_MQTT_PASSWORD."
        ) from None
    if ca_file and not tls:
        raise InputError("--mqtt-ca is for TLS. Begin the broker's address with mqtts://.")
    try:
        context = ssl.create_default_context(cafile=ca_file) if tls else None
    except OSError as error:
        raise InputError(
            f"Cannot use {ca_file}: {error.strerror}. Give a PEM certificate."
        ) from None
    username = unquote(parts.username or "") or environment.get("VEPLAB_MQTT_USERNAME")
    password = unquote(parts.password or "") or environment.get("VEPLAB_MQTT_PASSWORD")
    if parts.password:
        say("Warning: Other users can read a command line. Use VEPLAB_MQTT_PASSWORD instead.")
    if not tls and not is_loopback(parts.hostname):
        say("Warning: mqtt:// sends results and any password unencrypted. Use mqtts:// if you can.")
    return Broker(parts.hostname, port, username, password, context, commands, personal)


def topic_level(rig: str) -> str:
    """A rig's name as one level of a topic: whatever MQTT gives a meaning is percent-encoded."""
    return re.sub(r"[^\w .-]", lambda found: quote(found[0], safe="", errors="replace"), rig)


class _Client(aiomqtt.Client):
    """aiomqtt drops the reason that a broker gives for refusing a message."""

    refusal: str | None = None

    def _on_publish(
        self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any
    ) -> None:
        self.refusal = str(reason_code) if reason_code.is_failure else None
        super()._on_publish(client, userdata, mid, reason_code, properties)


class Publisher:
    """Looks at the session now and then, so that a slow or absent broker holds nothing up."""

    def __init__(self, broker: Broker, session: Session) -> None:
        self._broker = broker
        self._session = session
        self._root = f"veplab/{topic_level(session.settings.rig)}"
        self._delivered: dict[Path, object] = {}
        #: The topics whose last message the broker refused.
        self._refused: set[str] = set()
        self._sending = asyncio.Lock()
        self._closing = False
        self._trouble: str | None = None
        self._ticket = ""
        self._ticket_for: object = None

    @contextlib.asynccontextmanager
    async def publishing(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._keep_connected())
        try:
            yield
        finally:
            self._closing = True
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(task, _FAREWELL_S if self._undelivered() else _RETRY_S * 2)
            if self._undelivered() or "result" in self._refused:
                say("Warning: The result did not reach the MQTT broker. It is stored on disk.")

    async def _keep_connected(self) -> None:
        while True:
            try:
                await self._connection()
                return
            except* (aiomqtt.MqttError, OSError) as errors:
                self._report(str(errors.exceptions[0]))
            if self._closing and not self._undelivered():
                return
            await asyncio.sleep(_RETRY_S)

    async def _connection(self) -> None:
        broker, offline = self._broker, {"state": "offline", "rig": self._session.settings.rig}
        will = aiomqtt.Will(
            f"{self._root}/status", json.dumps({**offline, "clean": False}), 1, True
        )
        client_for = functools.partial(
            _Client,
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=f"veplab-{secrets.token_hex(6)}",
            will=will,
            tls_context=broker.tls,
            timeout=_ANSWER_S,
            keepalive=_KEEPALIVE_S,
            max_queued_incoming_messages=64,
            logger=_SILENT,
        )
        async with contextlib.AsyncExitStack() as stack:
            # Only version 5 shows a refusal, or that a command was sent as retained.
            try:
                client = await stack.enter_async_context(client_for(protocol=ProtocolVersion.V5))
            except aiomqtt.MqttError:
                if broker.commands:
                    raise
                client = await stack.enter_async_context(client_for(protocol=ProtocolVersion.V311))
            self._report(None)
            if broker.commands:
                options = SubscribeOptions(qos=1, retainAsPublished=True)
                await client.subscribe(f"{self._root}/command", options=options)
            async with asyncio.TaskGroup() as tasks:
                # This task also notices at once when the connection breaks.
                obeying = tasks.create_task(self._obey(client))
                await self._publish(client)
                obeying.cancel()
            await self._send(client, "status", {**offline, "clean": True}, retain=True)

    async def _publish(self, client: _Client) -> None:
        # A restarted broker may have forgotten the retained result.
        for ended_run in self._session.ended_runs[-1:]:
            self._delivered.pop(ended_run.folder, None)
        clock = asyncio.get_running_loop().time
        averages, news, status_at = None, None, 0.0
        while True:
            last_round, status = self._closing, self._status()
            if news != (news := (status["state"], status["ticket"])) or clock() > status_at:
                await self._send(client, "status", status, retain=True)
                status_at = clock() + _STATUS_S
            if averages is not self._session.averages and (averages := self._session.averages):
                await self._send(client, "average", average_message(status, averages))
            for folder, result in self._undelivered():
                values: dict[str, Any] = result.as_json() | {"folder": str(folder)}
                if not self._broker.personal:
                    values |= {"notes": [], "settings": values["settings"] | {"person": _NOBODY}}
                await self._send(client, "result", values, retain=True)
                self._delivered[folder] = result
            if last_round:
                return
            await asyncio.sleep(_LOOK_S)

    def _undelivered(self) -> list[tuple[Path, Summary]]:
        return [
            (each.folder, result)
            for each in self._session.ended_runs
            if (result := each.result) and self._delivered.get(each.folder) != result
        ]

    def _status(self) -> dict[str, Any]:
        """A ticket is good for one command in one state, so no stored message can hold one."""
        status = self._session.status
        if not self._broker.personal:
            status = status | {"notes": [], "next": status["next"] | _NOBODY}
        if self._ticket_for != (moment := (status["state"], status["run"])):
            self._ticket, self._ticket_for = secrets.token_hex(8), moment
        return {**status, "ticket": self._ticket if self._broker.commands else None}

    async def _obey(self, client: _Client) -> None:
        async for message in client.messages:
            reply: dict[str, Any] = {"ok": True}
            try:
                order = decode_order(bytes(message.payload))
                ticket = order.pop("ticket", None)
                reply |= {"id": order.pop("id", None), "command": order.get("command")}
                if message.retain:
                    raise InputError("A retained command is never obeyed. Send it without retain.")
                if isinstance(changes := order.get("changes"), dict) and _FLICKER in changes:
                    raise InputError(
                        "Fast flicker is allowed at the rig, by whoever sees the subject."
                    )
                if order.get("command") in _MAKES_IT_FLASH:
                    self._spend(ticket)
                await asyncio.wrap_future(self._session.submit(order))
            except InputError as error:
                reply |= {"ok": False, "error": str(error)}
            await self._send(client, "reply", reply)

    def _spend(self, ticket: object) -> None:
        if ticket != self._status()["ticket"]:
            raise InputError("This command needs the 'ticket' of the latest status, and only once.")
        self._ticket_for = None

    async def _send(
        self, client: _Client, name: str, content: Mapping[str, Any], retain: bool = False
    ) -> None:
        # Waiting for each acknowledgement keeps a slow broker from building a queue here.
        async with self._sending:
            await client.publish(topic := f"{self._root}/{name}", json.dumps(content), 1, retain)
        if not client.refusal:
            self._refused.discard(name)
        elif name not in self._refused:
            self._refused.add(name)
            say(f"Warning: The MQTT broker refuses {topic} ({client.refusal}). Check its rules.")

    def _report(self, trouble: str | None) -> None:
        where = f"{self._broker.host}:{self._broker.port}"
        if trouble and not self._trouble:
            say(f"Warning: No connection to the MQTT broker at {where} ({trouble}). Still trying.")
        elif self._trouble and not trouble:
            say(f"Connected to the MQTT broker at {where}.")
        self._trouble = trouble
