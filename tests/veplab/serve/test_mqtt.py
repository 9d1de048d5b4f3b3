"""Against a real mosquitto."""

import getpass
import json
import os
import select
import shutil
import socket
import socketserver
import subprocess
import threading
from contextlib import contextmanager

import paho.mqtt.client as paho
import pytest
from in_process import invoke
from live_service import QUIET, live_service
from waiting import wait_for

from daq.errors import InputError
from veplab.serve.mqtt import parse_broker, topic_level

PASSWORD = "s3cret/p@ss"


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.config = folder / "mosquitto.conf"
        self.config.write_text(
            f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )

    def __enter__(self):
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        self.process = subprocess.Popen([program, "-c", self.config], stderr=subprocess.DEVNULL)

        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        wait_for(listening)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


@contextmanager
def subscriber(broker, prepare=lambda client: None):
    """A client whose `heard(name)` lists (content, retained) for a topic of any rig."""
    client, messages, subscribed = paho.Client(paho.CallbackAPIVersion.VERSION2), [], []
    client.on_message = lambda _, __, message: messages.append(message)
    client.on_connect = lambda *_: client.subscribe("veplab/#", 1)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.topics = lambda: {message.topic for message in messages}
    client.heard = lambda name: [
        (json.loads(m.payload), m.retain) for m in messages if m.topic.endswith(f"/{name}")
    ]
    prepare(client)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        wait_for(lambda: subscribed)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def latest(client, name):
    return wait_for(lambda: client.heard(name))[-1][0]


def short_run(folder, *options):
    """Returns all that `veplab run` printed."""
    (scenario := folder / "scenario.toml").write_text(QUIET)
    rig = ["--source", f"sim:{scenario}", "--stimulus", "headless", "--virtual-clock"]
    rest = ["--no-browser", "--http-port", 0, "--no-analysis", "--out", folder / "run"]
    return invoke("run", *rig, *rest, "--sweeps", 5, *options)


@pytest.mark.usefixtures("undrawn")
def test_a_broker_that_is_absent_then_restarted_gets_the_result(tmp_path):
    broker = Mosquitto(tmp_path)
    options = ["--mqtt", f"mqtt://127.0.0.1:{broker.port}", "--rig", "a/+#", "--no-analysis"]
    with live_service(tmp_path, *options, "--sweeps", 5000, "--acuity-left", "6/18") as service:
        service.order("note", text="Has migraine")
        service.until(lambda state: state["accepted"] >= 2)
        with broker, subscriber(broker) as client:
            average = latest(client, "average")
            assert len(average["conditions"][0]["mean_uv"][0]) == len(average["times_ms"])
            client.publish(
                "veplab/a%2F%2B%23/command", '{"command": "stop"}', qos=1
            ).wait_for_publish()
            heard_at = service.get()["accepted"]
            wait_for(lambda: latest(client, "status")["accepted"] > heard_at + 4)  # Not obeyed.
            status = latest(client, "status")
        lost_at = service.get()["accepted"]
        service.until(lambda state: state["accepted"] > lost_at + 2)
        service.order("stop")
        wait_for((service.folder / "result.json").exists)
        with broker:
            assert service.process.wait(200) == 0
            with subscriber(broker) as client:
                ((result, retained),) = wait_for(lambda: client.heard("result"))
                assert latest(client, "status") == {
                    "state": "offline",
                    "rig": "a/+#",
                    "clean": True,
                }
                assert client.topics() == {"veplab/a%2F%2B%23/status", "veplab/a%2F%2B%23/result"}
    stored = json.loads((service.folder / "result.json").read_text())
    assert retained and result["conditions"] == stored["conditions"]
    assert stored["link"]["samples_lost"] == 0
    for personal in ("6/18", "migraine"):
        assert personal in json.dumps(stored) and personal not in json.dumps([status, result])


@pytest.mark.usefixtures("undrawn")
def test_only_a_fresh_command_starts_a_run_and_a_killed_rig_leaves_its_will(tmp_path):
    with Mosquitto(tmp_path) as broker, subscriber(broker) as client:

        def answer(message, retain=False):
            before = len(client.heard("reply"))
            payload = message if isinstance(message, str) else json.dumps(message)
            client.publish("veplab/default/command", payload, qos=1, retain=retain)
            return wait_for(lambda: client.heard("reply")[before:])[0][0]

        client.publish("veplab/default/command", '{"command": "start"}', 1, True).wait_for_publish()
        options = ["--mqtt", f"mqtt://127.0.0.1:{broker.port}", "--mqtt-commands", "--no-analysis"]
        with live_service(tmp_path, *options, "--wait") as service:
            assert "retained" in latest(client, "reply")["error"]
            start = {"command": "start", "ticket": latest(client, "status")["ticket"], "id": 7}
            assert "retained" in answer(start, retain=True)["error"]
            assert "ticket" in answer({"command": "start"})["error"]
            assert "JSON object" in answer("start")["error"]
            assert "at most" in answer({"command": "note", "text": "x" * 20_000})["error"]
            assert service.get()["state"] == "preview"

            assert answer(start) == {"ok": True, "id": 7, "command": "start"}
            service.until(lambda state: state["state"] == "recording")
            assert answer({"command": "stop"})["ok"]
            service.until(lambda state: state["state"] == "finished")
            assert not answer(start)["ok"]
            assert service.get()["state"] == "finished"

            service.process.kill()
            wait_for(lambda: latest(client, "status")["state"] == "offline")
        with subscriber(broker) as newcomer:
            will = {"state": "offline", "rig": "default", "clean": False}
            assert wait_for(lambda: newcomer.heard("status")) == [(will, True)]


@pytest.mark.usefixtures("undrawn", "writer_thread")
def test_a_result_that_the_broker_refuses_is_not_taken_for_delivered(tmp_path):
    (rules := tmp_path / "rules").write_text("topic readwrite veplab/+/status\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {rules}") as broker:
        said = short_run(tmp_path, "--mqtt", f"mqtt://127.0.0.1:{broker.port}")
    assert "refuses veplab/default/result (Not authorized)" in said
    assert "did not reach the MQTT broker" in said
    assert "default/status" not in said


@pytest.mark.usefixtures("undrawn", "writer_thread")
def test_a_broker_without_version_5_still_gets_the_result(tmp_path):
    class OnlyVersion3(socketserver.BaseRequestHandler):
        def handle(self):
            if b"MQTT\x05" in (data := self.request.recv(4096)):
                self.request.sendall(b"\x20\x02\x00\x01")
                return
            with socket.create_connection(("127.0.0.1", broker.port)) as behind:
                other, ready = {self.request: behind, behind: self.request}, self.request
                while data:
                    other[ready].sendall(data)
                    ready = select.select(list(other), [], [])[0][0]
                    data = ready.recv(65536)

    with (
        Mosquitto(tmp_path) as broker,
        subscriber(broker) as client,
        socketserver.ThreadingTCPServer(("127.0.0.1", 0), OnlyVersion3) as front,
    ):
        threading.Thread(target=front.serve_forever, daemon=True).start()
        url = "mqtt://{}:{}".format(*front.server_address)
        short_run(tmp_path, "--mqtt", url, "--mqtt-personal", "--age", 41)
        front.shutdown()
        assert latest(client, "result")["settings"]["person"]["age_years"] == 41
        assert latest(client, "result")["conditions"][0]["accepted"] == 5


@pytest.mark.usefixtures("undrawn")
def test_tls_and_a_password_which_is_written_nowhere(tmp_path):
    key, certificate, passwords = (tmp_path / name for name in ("key.pem", "cert.pem", "passwords"))
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1"
    names = [
        "-subj",
        "/CN=test",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
        "-keyout",
        key,
        "-out",
        certificate,
    ]
    subprocess.run([*make.split(), *names], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "rig", PASSWORD], check=True)

    def log_in(client):
        client.tls_set(certificate)
        client.username_pw_set("rig", PASSWORD)

    settings = f"password_file {passwords}\ncertfile {certificate}\nkeyfile {key}"
    with Mosquitto(tmp_path, settings) as broker, subscriber(broker, log_in) as client:
        url = f"mqtts://rig:s3cret%2Fp%40ss@127.0.0.1:{broker.port}"
        with live_service(tmp_path, "--mqtt", url, "--wait") as service:
            wait_for(lambda: "CERTIFICATE_VERIFY_FAILED" in service.log.read_text())
            assert "s3cret" not in service.end()
        assert not client.topics()
        options = ["--mqtt", url, "--mqtt-ca", certificate, "--virtual-clock", "--no-analysis"]
        with live_service(tmp_path, *options, "--sweeps", 5) as service:
            assert service.process.wait(200) == 0
        assert latest(client, "result")["conditions"][0]["accepted"] == 5
    for path in [service.log, *service.folder.iterdir()]:
        assert b"s3cret" not in path.read_bytes()


@pytest.mark.parametrize(
    "url", ["http://u:s3cret@h", "mqtt://u:s3cret@", "mqtt://u:s3cret/x@h", "h:1883"]
)
def test_a_bad_address_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match="mqtt://HOST:PORT") as refusal:
        parse_broker(url, {})
    assert "s3cret" not in str(refusal.value)


def test_secrets_come_from_the_environment_and_do_not_print():
    broker = parse_broker(
        "mqtts://h", {"VEPLAB_MQTT_USERNAME": "u", "VEPLAB_MQTT_PASSWORD": PASSWORD}
    )
    assert (broker.port, broker.username, broker.password) == (8883, "u", PASSWORD)
    assert PASSWORD not in repr(broker)


def test_different_rigs_never_share_a_topic():
    assert [topic_level(rig) for rig in ("Raum ü-1", "a/b", "a%2Fb", "$SYS\0")] == [
        "Raum ü-1", "a%2Fb", "a%252Fb", "%24SYS%00",
    ]  # fmt: skip
