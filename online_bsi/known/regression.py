"""A record and the known inputs over it: all that a fit of their responses is given."""

import math
from dataclasses import replace

import numpy as np

from ..filtering.smoother import PathFilter
from ..learning.poles.objective import Candidate
from ..linalg import Floats
from ..paper.record import Record
from .inputs import Inputs
from .prior import SHAPE_MEANS, Excitation, Learned, Prior
from .responses import DELAY, RINGING, SHAPE, TIME, WIDTH, Responses

_TIMES = (-3.0, math.log(1e6))  # the bounds of log time; a slower response is an integrator anyway
_RINGINGS = (-8.0, 5.0)


class Regression:
    def __init__(self, record: Record, inputs: Inputs, end: int, learned: Learned) -> None:
        """The record ends before the index `end`. The inputs may begin before it does."""
        self.record, self._learned = record, learned
        self.rows = inputs.rows()[: end - inputs.first].copy()
        self.start = len(self.rows) - len(record.y)
        self._at_rest = record.at_rest and not record.breaks
        listed = inputs.terms(end)
        terms, self.names = np.array(listed, np.int64), [inputs.name_of(term) for term in listed]
        values = np.zeros((len(terms), WIDTH))
        values[:, SHAPE] = SHAPE_MEANS

        given = Responses(terms, np.zeros(len(terms)), values).inputs(self.rows)
        first = given[np.arange(len(terms)), np.argmax(~np.isnan(given), axis=1)]
        references = np.zeros(len(terms)) if self._at_rest else np.nan_to_num(first)
        self.unfitted = Responses(terms, references, values)
        self.inputs = np.where(np.isnan(given), references[:, None], given)
        self.excitation = Excitation(np.column_stack((references, self.inputs)), record.units.scale)
        places = {tuple(term): place for place, term in enumerate(learned.terms.tolist())}
        self._places = np.array([places.get(term, -1) for term in listed])
        self.has_earlier_prior = self._places >= 0

    def parts(self, responses: Responses) -> Floats:
        return responses.parts(self.rows, self.start, len(self.rows))

    def centred(self, signals: Floats) -> Floats:
        """The hidden level takes any constant, unless the record starts from rest."""
        return signals if self._at_rest else signals - signals.mean(axis=-1, keepdims=True)

    def offset(self, explained: Floats) -> float:
        """Returns the constant that `centred` takes out."""
        return float(explained[0] - self.centred(explained)[0])

    def residual(self, explained: Floats) -> Record:
        return self.record.less(self.centred(explained))

    def filter(self, noise: Candidate, explained: Floats) -> PathFilter:
        """Returns the filter of what is left of the output."""
        series = replace(noise.problem.series, y=self.residual(explained).z)
        return PathFilter.of(noise.model, series, noise.path)

    def whitened(self, filter_: PathFilter, signals: Floats) -> Floats:
        """Returns each of `signals` as a whitened column, and last the filter's innovations."""
        return filter_.whitened((self.centred(signals) / self.record.units.scale).T)

    def first_prior(self, values: Floats, scales: Floats) -> Prior:
        return Prior.of(self.excitation, np.exp(values[:, TIME]), scales, self._at_rest)

    def prior(self, values: Floats, scales: Floats) -> Prior:
        prior = self.first_prior(values, scales)
        if len(values) > 1:
            prior = prior.near(self.dominant(replace(self.unfitted, values=values)), values)
        return prior.after(self._learned, self._places)

    def dominant(self, responses: Responses) -> int:
        """Returns the effect whose part varies most."""
        return int(self.parts(responses).var(axis=1).argmax())

    def bounded(self, values: Floats) -> Floats:
        low, high = np.full(WIDTH, -np.inf), np.full(WIDTH, np.inf)
        (low[TIME], high[TIME]), (low[RINGING], high[RINGING]) = _TIMES, _RINGINGS
        low[DELAY], high[DELAY] = 0.0, max(self.record.subspace.n - 2.0, 0.0)
        return np.asarray(values.clip(low, high))
