"""`serve`, `replay`, `watch` and `demo` as a user runs them, with the daemon in its own process."""

import re
import signal
import subprocess
import sys

import numpy as np
import pytest
import zmq.auth
from typer.testing import CliRunner

from online_bsi.adapters.cli.app import app
from online_bsi.scores import fit_score
from online_bsi.simulation import reference_feed
from tests.adapters.support import (
    ANY_PORT,
    COMMAND,
    PATIENCE,
    Consumer,
    chain,
    daemon_process,
    daemon_thread,
    process_chain,
    sample_bodies,
)
from tests.shared_data import shared_file


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def input_fit(estimate, truth, align):
    start, u = estimate["start"], estimate["u"]
    return fit_score(u, truth[start : start + len(u)], align)


def test_a_plain_client_gets_the_response_and_the_input_of_the_simulated_feed():
    feed = reference_feed(5000)
    with process_chain() as (producer, daemon, consumer):
        producer.send(*sample_bodies(feed))
        consumer.level(4999)
        daemon.send_signal(signal.SIGINT)
        assert daemon.wait(PATIENCE) == 0
    estimate = consumer.seen["estimate/default/"][-1]
    assert fit_score(estimate["g"], feed.g) >= 0.80
    assert input_fit(estimate, feed.u, "none") >= 0.90


@pytest.mark.parametrize("name", ["hair_dryer", "dc_motor"])
def test_a_measured_recording_replayed_through_the_daemon(name, tmp_path):
    path, input = shared_file(f"recordings/{name}.csv"), f"ipc://{tmp_path}/in"
    u = np.loadtxt(path, delimiter=",", skiprows=1, usecols=2)
    with daemon_process("--input", input) as daemon, Consumer(daemon.output) as consumer:
        consumer.health()
        assert run("replay", path, "--y", "y", "--switch-on", "u", "--output", input).exit_code == 0
        consumer.level(len(u) - 1)
    assert input_fit(consumer.seen["estimate/default/"][-1], u, "affine") >= 0.80


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_replay_loses_nothing_to_a_daemon_with_a_tiny_queue(transport, tmp_path):
    feed, file = reference_feed(3000), tmp_path / "simulated.csv"
    np.savetxt(file, np.column_stack((feed.y, feed.u)), delimiter=",", header="y,u", comments="")
    input = ANY_PORT if transport == "tcp" else f"ipc://{tmp_path}/in"
    with (
        daemon_thread(input=input, output=ANY_PORT, bind_input=True, queue=500) as at,
        Consumer(at.output) as consumer,
    ):
        consumer.health()
        result = run(
            "replay", file, "--y=y", "--switch-on=u", "--connect", "--output", at.inputs[0]
        )
        assert f"Sent 3,000 samples, {len(feed.switches)} of them" in result.stdout
        consumer.level(2999)
    assert [body["i"] for body in consumer.seen["level/default/"]] == list(range(3000))


def test_flags_override_the_file_and_streams_have_their_own_settings(tmp_path):
    config = tmp_path / "daemon.toml"
    config.write_text('output = "nonsense"\nperiod = 1\n[streams.slow]\nperiod = 10\n')
    with process_chain("--config", config, "--period", 5) as (producer, _, consumer):
        for name, slot in (("any", 4), ("slow", 2)):
            producer.send({"y": 1, "t": 0}, {"y": 1, "t": 20}, stream=name)
            assert consumer.level(slot, name)["t"] == 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["serve", "--config", "absent.toml"], "cannot read absent.toml"),
        (["serve", "--silence", "hold"], "needs a `period`"),
        (["serve", "--window", "1"], "window"),
        (["replay", "a.csv", "--rate", "0"], "--rate must be a positive"),
        (["watch", "--input", "nowhere"], "cannot connect to nowhere"),
        (["watch", "--server-key", "k"], "both --curve-key and --server-key"),
        (["demo", "--plot", "no/such.png"], "no folder no|needs matplotlib"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    result = run(*arguments)
    assert result.exit_code == 1
    assert re.search(f"error: .*({message})", result.stderr)


def test_watch_shows_levels_and_losses_and_a_name_stays_text():
    with chain() as (producer, consumer):
        producer.send({"y": 3, "i": 0}, {"y": 21.5, "i": 8}, "bad", stream="[red]\x1b[2J")
        producer.send(1.0, stream="other")
        consumer.level(0, "other")
        view = run("watch", "--once", "--input", consumer.endpoint, "--match", "RED").stdout
    assert "2 streams, 3 samples" in view
    assert "missing 7, refused 1" in view
    assert re.search(r"\[red\]\\x1b\[2J +21\.5.* warming_up.* [01] s +0 +8", view)
    assert "other" not in view


def test_replay_and_watch_reach_a_daemon_that_uses_curve(tmp_path):
    server, server_secret = zmq.auth.create_certificates(tmp_path, "daemon")
    client, client_secret = zmq.auth.create_certificates(tmp_path, "client")
    keys, input = ("--curve-key", client_secret, "--server-key", server), f"ipc://{tmp_path}/in"
    (tmp_path / "a.csv").write_text("y\n1\n2\n42.5\n")
    with daemon_thread(input=input, output=ANY_PORT, curve_key=server_secret, allow=[client]) as at:
        assert run("replay", tmp_path / "a.csv", "--output", input, *keys).exit_code == 0
        assert "42.5" in run("watch", "--once", "--input", at.output, *keys).stdout


def test_the_demo_says_that_it_is_simulated_and_recovers_the_input(tmp_path):
    pytest.importorskip("matplotlib")
    result = subprocess.run([*COMMAND, "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "simulated" in result.stdout
    assert float(re.search(r"([\d.]+) +the input u", result.stdout)[1]) >= 0.90
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_help_loads_nothing_heavy():
    code = "import sys, online_bsi.adapters.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "scipy", "zmq", "river", "matplotlib"}.intersection(loaded)
