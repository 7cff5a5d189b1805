"""A real broker on loopback, and a plain client of it."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import threading
from collections import defaultdict

import pytest

from tests.adapters.support import PATIENCE, wait_for

paho = pytest.importorskip("paho.mqtt.client", reason="the `mqtt` extra is not installed")


def tool(name):
    path = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))
    return path or pytest.skip(f"{name} is not installed")


class Mosquitto:
    def __init__(self, directory, *options):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = directory / "mosquitto.conf"
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", "log_dest none"]
        lines.append("set_tcp_nodelay true")
        self.config.write_text("\n".join([*lines, *(options or ["allow_anonymous true"]), ""]))

    def __enter__(self):
        self.process = subprocess.Popen([tool("mosquitto"), "-c", self.config])
        wait_for(self._is_listening)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def _is_listening(self):
        assert self.process.poll() is None, "mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Client:
    """Subscribes to everything, and keeps it in `seen`."""

    def __init__(self, broker):
        self.seen = defaultdict(list)
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        subscribed = threading.Event()
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _, __, m: self.seen[m.topic].append(m.payload)
        client.connect("127.0.0.1", broker.port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe("#")
        client.loop_start()
        assert subscribed.wait(PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, payload, retain=False):
        text = payload if isinstance(payload, str) else json.dumps(payload)
        self.client.publish(topic, text, qos=1, retain=retain).wait_for_publish(PATIENCE)

    def bodies(self, topic):
        return [json.loads(payload) for payload in self.seen[topic][:]]

    def until(self, topic, condition=lambda body: True):
        return wait_for(lambda: next(filter(condition, self.bodies(topic)), None))

    def await_availability(self, word):
        wait_for(lambda: self.seen["online-bsi/availability"][-1:] == [word])
