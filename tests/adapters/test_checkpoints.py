"""The state directory, and what goes wrong with disks."""

import resource
import signal
from contextlib import closing, contextmanager

import pytest

from online_bsi.adapters.daemon.hub import Hub
from online_bsi.adapters.daemon.settings import SettingsError, parse_settings
from online_bsi.adapters.streams.messages import Message
from tests.adapters.support import small_model


def open_hub(state, **options):
    return closing(Hub(small_model(), parse_settings({"state": state, **options})))


def add_sample(state, *names, **options):
    with open_hub(state, **options) as hub:
        for name in names:
            hub.receive(name, Message([1.0]))
    return hub


def restored(state, **options):
    with open_hub(state, **options) as hub:
        return {name: member.stream.model.n_samples for name, member in hub.members.items()}


@contextmanager
def files_cannot_grow():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_no_name_escapes_the_directory_or_shares_a_file(tmp_path):
    names = [
        "../out",
        f"{tmp_path}/out",
        "..",
        ".",
        "a/b",
        "a_b",
        "A_B",
        "\0",
        "é" * 128,
        "retired",
    ]
    add_sample(tmp_path / "state", *names)
    assert [path.name for path in tmp_path.iterdir()] == ["state"]
    assert restored(tmp_path / "state") == dict.fromkeys(names, 1)


def test_two_daemons_cannot_share_a_directory(tmp_path):
    with open_hub(tmp_path), pytest.raises(SettingsError, match="in use by another daemon"):
        open_hub(tmp_path)
    assert restored(tmp_path) == {}


def test_a_file_is_no_directory(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SettingsError, match="cannot use"):
        open_hub(tmp_path / "file")


def test_a_corrupt_file_costs_a_warning_and_the_checkpoint_before_it_is_used(tmp_path, caplog):
    add_sample(tmp_path, "hurt", "whole")
    add_sample(tmp_path, "hurt", "whole")
    (file,) = tmp_path.glob("hurt*.stream")
    file.write_bytes(damaged := file.read_bytes()[:-9])
    assert restored(tmp_path) == {"hurt": 1, "whole": 2}
    assert "damaged" in caplog.text
    assert [path.read_bytes() for path in tmp_path.glob("*.unreadable*")] == [damaged]


def test_a_write_that_fails_half_way_leaves_the_last_checkpoint(tmp_path, caplog):
    add_sample(tmp_path, "s")
    with files_cannot_grow():
        hub = add_sample(tmp_path, "s")
    assert hub.health().failed_checkpoints == 1
    assert "cannot checkpoint stream 's'" in caplog.text
    assert restored(tmp_path) == {"s": 1}


def test_checkpoints_are_written_at_intervals(tmp_path):
    now = [0.0]
    settings = parse_settings({"state": tmp_path, "checkpoint_every": 30})
    with closing(Hub(small_model(), settings, lambda: now[0])) as hub:
        hub.receive("s", Message([1.0]))
        for now[0], files in [(29, 0), (31, 1), (62, 1)]:  # an unchanged stream is not rewritten
            hub.sweep()
            hub.work()
            assert len(list(tmp_path.iterdir())) == files


@pytest.mark.parametrize("change", [{"n": 13}, {"period": 5}, {"frequencies": [0.3]}])
def test_changed_options_take_effect_and_the_old_checkpoint_is_kept(tmp_path, caplog, change):
    add_sample(tmp_path, "s")
    add_sample(tmp_path, "s", **change)
    assert "starts afresh" in caplog.text
    assert restored(tmp_path, **change) == {"s": 1}
    assert len(list(tmp_path.glob("*.superseded1"))) == 1
