"""After `prepare`, no stream waits for the compiler."""

import multiprocessing

import numpy as np
from numba.core.dispatcher import Dispatcher

from online_bsi import OnlineBlindIdentifier, OnlineDisaggregator, Sinusoids, identify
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
