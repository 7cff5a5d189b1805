"""After `prepare`, no stream waits for the compiler. The cache and the compiler are optional."""

import multiprocessing
import resource
from contextlib import contextmanager

import numba
import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

from online_bsi import OnlineBlindIdentifier, OnlineDisaggregator, Sinusoids, identify
from online_bsi.filtering.beam import decode
from online_bsi.filtering.disk_cache import _origin
from online_bsi.filtering.packing import pack
from online_bsi.filtering.response import section
from online_bsi.filtering.series import Series
from online_bsi.learning.poles.objective import Problem
from online_bsi.learning.poles.parameters import Hyperparameters, Setting
from online_bsi.learning.poles.scoring import maximise
from online_bsi.preparation import prepare
from online_bsi.simulation import appliance, reference_feed


def compiled_after_preparing():
    prepare()
    late, compile = [], Dispatcher.compile
    Dispatcher.compile = lambda self, types: late.append(self.__name__) or compile(self, types)
    feed, wave = reference_feed(1500), np.sin(0.1 * np.arange(600))
    for model, y, switches in (
        (OnlineBlindIdentifier(), np.repeat(feed.y, 2)[::2], feed.switches),
        (OnlineBlindIdentifier(detect=True), feed.y, []),
        (OnlineBlindIdentifier(basis=Sinusoids([0.1, 0.3])), wave, []),
        (OnlineBlindIdentifier(basis=Sinusoids([0.1])), wave, []),
        (OnlineDisaggregator(), appliance(5000).y, []),
    ):
        model.learn_many(y, switches)
        model.skip(3)
        model.learn_one(y[-1])
        model.forecast(5)
    identify(wave, basis=np.asfortranarray(np.column_stack((wave, wave**2))))
    return late


def test_every_kernel_is_ready():
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        assert fresh.apply(compiled_after_preparing) == []


KERNEL = """
from online_bsi.filtering.compiled import kernel

@kernel
def scaled(x):
    return {} * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Runs a kernel as a new process would, and returns whether it had to be compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))

    def is_compiled(factor=2):
        (source := tmp_path / "kernels.py").write_text(KERNEL.format(factor))
        _origin.cache_clear()
        exec(compile(source.read_text(), source, "exec"), names := {"__name__": __name__})
        assert names["scaled"](1.5) == factor * 1.5
        return not names["scaled"].stats.cache_hits

    return is_compiled


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda data: data[:-99], lambda data: data[:400] + bytes(512) + data[912:]],
    ids=["empty", "cut short", "a sector of zeros"],
)
def test_a_damaged_cache_is_a_miss_and_is_mended(start, tmp_path, damage):
    assert (start(), start()) == (True, False)
    (file,) = tmp_path.glob("cache/*/*")
    file.write_bytes(damage(file.read_bytes()))
    assert (start(), start()) == (True, False)


@contextmanager
def full_disk():
    """No file can grow past 200 bytes, even for root."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_is_a_miss_and_is_left_clean(start, tmp_path):
    with full_disk():
        assert (start(), start()) == (True, True)
    assert not list(tmp_path.glob("cache/*/*"))


def test_a_warm_cache_is_read_wherever_it_is(start, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    assert start()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "empty"))
    with full_disk():
        assert not start()
    assert not (tmp_path / "empty").exists()


def test_a_changed_source_is_compiled_again(start):
    assert (start(2), start(3), start(3)) == (True, True, False)


def results_of_kernels():
    """Returns whether they were compiled, and what some of each package's kernels gave."""
    prepare()
    feed = reference_feed(60)
    problem = Problem(Series.with_switches(feed.y - feed.y[0], [20, 40]), Setting(12, 20.0, 1.0))
    fit = maximise(problem, Hyperparameters.at_prior_mean(1), problem.series.marks, 2)
    path, _ = decode(fit.model, fit.path_prior, problem.series)
    numbers = [*pack(fit.model), *fit.filter().innovations().errors, *path, *section(1.0, -1.0)]
    return isinstance(section, Dispatcher), numbers


def test_plain_python_gives_what_the_compiled_code_does(monkeypatch):
    _, expected = results_of_kernels()
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        is_compiled, numbers = fresh.apply(results_of_kernels)
    assert not is_compiled
    assert numbers == pytest.approx(expected, rel=1e-4, abs=1e-7, nan_ok=True)
