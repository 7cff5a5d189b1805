"""A simulated home's meter, through the daemon and mosquitto into a real Home Assistant core."""

import json
import os
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.adapters.mosquitto import Client, Mosquitto
from tests.adapters.support import COMMAND, PATIENCE
from tests.adapters.test_totals import WATTS

PYTHON = os.environ.get("HOME_ASSISTANT_PYTHON")
pytestmark = pytest.mark.skipif(
    not PYTHON, reason="Home Assistant is absent: .ci/home-assistant installs it and runs this"
)


class Home:
    """The broker, Home Assistant and the daemon, and the energy that the meter has sent."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.sent, self.kwh = folder, stack, 0, 0.0
        self.names = []
        self.broker = stack.enter_context(Mosquitto(folder))
        self.client = stack.enter_context(Client(self.broker))
        script = Path(__file__).with_name("core.py")
        self.core = self.process(
            [PYTHON, script, folder, str(self.broker.port)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.report()

    def process(self, command, **options):
        process = self.stack.enter_context(subprocess.Popen(command, **options))
        self.stack.callback(process.kill)
        return process

    def start(
        self, period=10, unit="W", table="disaggregate = true\nstale_after = 600", state=True
    ):
        self.period, self.scale = period, {"W": 1, "kW": 1e-3}[unit]
        config = f'state = "{self.folder}/state"\n' * state + "checkpoint_every = 2\n"
        config += f'[mqtt]\nurl = "{self.broker.url}"\n'
        config += f'[streams.home]\n{table}\nperiod = {period}\nunit = "{unit}"\n'
        (self.folder / "daemon.toml").write_text(config)
        self.daemon = self.process([*COMMAND, "serve", "--config", self.folder / "daemon.toml"])
        self.client.await_availability(b"online")

    def stop(self, how):
        getattr(self.daemon, how)()
        self.daemon.wait()
        self.client.await_availability(b"offline")

    def publish(self, start, end):
        """Hours pass in seconds here, so it waits for Home Assistant to find each new load."""
        for i in range(start, end):
            body = {"y": self.scale * WATTS[i], "i": i, "run": self.period}
            self.client.publish("online-bsi/in/home", body)
            if i % 10 == 9:
                self.await_level(i)
                self.await_loads()

    def await_level(self, i):
        levels, deadline = self.client.seen["online-bsi/level/home"], time.monotonic() + PATIENCE
        while not (levels and levels[-1] and json.loads(levels[-1])["i"] >= i):
            assert time.monotonic() < deadline, f"the level of sample {i} never came"
            time.sleep(0.001)

    def await_loads(self):
        latest = (self.client.seen["online-bsi/parts/home"] or [b""])[-1]
        names = [f"{name} energy" for name in (json.loads(latest)["parts"] if latest else ())]
        if names != self.names:
            self.until(
                lambda entities: all(
                    entities.get(name, {}).get("sum") is not None for name in names
                )
            )
            self.names = names

    def feed(self, count, resent=0):
        start, self.sent = self.sent, self.sent + count
        self.publish(start - resent, self.sent)
        self.kwh += WATTS[start : self.sent].sum() * self.period / 3.6e6

    def send(self, *words):
        command = [*COMMAND, "send", *words, "--config", self.folder / "daemon.toml"]
        return subprocess.run(command, capture_output=True, text=True)

    def report(self):
        print(file=self.core.stdin, flush=True)
        return json.loads(self.core.stdout.readline())

    def until(self, condition):
        """Returns the entities, by name, once they meet the condition."""
        deadline = time.monotonic() + PATIENCE
        while not condition((report := self.report())["entities"]):
            assert time.monotonic() < deadline, f"{self.kwh} kWh were sent, but: {report}"
            time.sleep(0.2)
        assert report["warnings"] == []
        assert report["count"] == len(report["entities"]), "two entities have one name"
        return report["entities"]

    def check_sums(self):
        def agree(entities):
            assert not {name: each["falls"] for name, each in entities.items() if each["falls"]}
            sums = [each["sum"] or 0 for name, each in entities.items() if name.endswith("energy")]
            # If a checkpoint comes before Home Assistant has found a load, it misses ten samples.
            is_live = all(each["state"] != "unavailable" for each in entities.values())
            return is_live and sum(sums) == pytest.approx(self.kwh, abs=0.03)

        return self.until(agree)


@pytest.fixture
def home(tmp_path):
    with ExitStack() as stack:
        yield Home(tmp_path, stack)


def test_the_energy_dashboards_sums_equal_the_meters_through_every_change(home):
    home.start()
    home.feed(2500)
    ids = {name: each["id"] for name, each in home.check_sums().items()}
    assert {"load1 energy", "load2 energy", "Always on"} <= set(ids)

    home.stop("terminate")
    home.start()
    home.feed(500)
    home.check_sums()

    home.feed(500)
    home.stop("kill")
    home.start()
    home.feed(500, resent=500)
    home.check_sums()

    assert home.send("rename", "home", "load1", "fridge").returncode == 0
    refused = home.send("rename", "home", "load9", "oven")
    assert (refused.returncode, "no load that was found" in refused.stderr) == (1, True)
    assert home.send("merge", "home", "load2", "fridge").returncode == 0
    home.feed(500)
    assert home.check_sums()["fridge energy"]["id"] == ids["load1 energy"]

    for settings in ({"period": 20}, {"period": 20, "unit": "kW"}):
        home.stop("terminate")
        home.start(**settings)
        home.feed(500)
        assert set(ids.values()) <= {each["id"] for each in home.check_sums().values()}

    assert home.send("remove", "home").returncode == 0
    home.until(lambda entities: not entities)


def test_no_entity_outlives_what_is_published_and_no_id_is_used_again(home):
    home.start(state=False)
    home.feed(1500)
    old = home.until(lambda entities: "load1 power" in entities)["load1 power"]["id"]
    home.stop("kill")
    home.start(state=False)
    home.until(lambda entities: "load1 power" not in entities)
    home.sent = 0
    home.client.seen["online-bsi/level/home"].clear()
    home.feed(1500)
    new = home.until(lambda entities: "load1 power" in entities)["load1 power"]["id"]
    assert set(new.split()).isdisjoint(old.split())

    home.stop("terminate")
    home.start(state=False, table="detect = true\nstale_after = 1")
    home.feed(500)
    entities = home.until(lambda entities: entities["Problem"]["state"] == "on")
    assert set(entities) == {"Level", "Status", "Problem", "Time constant", "63% time"}
    assert entities["Problem"]["reason"] == "it has fallen silent"
