"""The known inputs' part of a stream, carried along with their responses held fixed."""

import math
from array import array
from dataclasses import dataclass, field
from functools import reduce
from operator import add

import numpy as np

from ..linalg import Bools, Floats
from .gauss_newton import Solution
from .inputs import NUMBER, Inputs
from .regression import Regression
from .responses import SECTION, Responses, steps_of


@dataclass
class KnownPart:
    """`explained` has a value for each sample from the index `first` on, as far as was needed.

    explained = Σ gain g ∗ (v − reference) − offset = Σ Effect.part − baseline
    """

    inputs: Inputs
    responses: Responses | None = None
    offset: float = 0.0  # is taken from the parts' sum, and left to the hidden level
    states: Floats | None = None  # after the last of `explained`; None if they are to be settled
    first: int = 0
    explained: array = field(default_factory=lambda: array("d"))  # type: ignore[type-arg]

    def __post_init__(self) -> None:
        # This is all that `settled` needs, in a form that is quick to loop over.
        self._terms: list[tuple[int, int, float, float]] = []
        if responses := self.responses:
            given = (*responses.terms.T[:2], responses.references, responses.gains)
            self._terms = list(zip(*(each.tolist() for each in given), strict=True))

    @staticmethod
    def of(inputs: Inputs, regression: Regression, solution: Solution, first: int) -> "KnownPart":
        """Returns the part under newly fitted responses. Their record begins at `first`."""
        responses, offset = solution.responses, regression.offset(solution.explained)
        return KnownPart(inputs, responses, offset, responses.first_states(), first)

    @property
    def end(self) -> int:
        return self.first + len(self.explained)

    @property
    def baseline(self) -> float:
        """The sum of the effects' published parts, less `explained`."""
        return self.offset + sum(gain * reference for _, _, reference, gain in self._terms)

    def extend_to(self, end: int) -> None:
        if end <= self.end:
            return
        if self.responses:
            rows, start = self.inputs.rows(), self.end - self.inputs.first
            if self.states is None:
                self.states = self.responses.settled_states(rows[start])
            parts = self.responses.parts(rows, start, end - self.inputs.first, self.states)
            if parts.shape[1] == 1:  # This is the usual case, in which numpy is the slower.
                self.explained.append(reduce(add, parts.ravel().tolist()) - self.offset)
            else:
                self.explained.frombytes((reduce(add, parts) - self.offset).tobytes())
        else:
            self.explained.frombytes(bytes(8 * (end - self.end)))

    def between(self, start: int, end: int) -> Floats:
        self.extend_to(end)
        return np.frombuffer(self.explained[start - self.first : end - self.first])

    def drop_before(self, index: int, lead: int) -> None:
        """Keeps `lead` more of the inputs, for the delays."""
        self.extend_to(index)
        del self.explained[: index - self.first]
        self.first = index
        self.inputs.drop_before(index - lead)

    def restart_at(self, index: int, lead: int) -> None:
        """Has every response start settled at `index`, after a break."""
        self.first, self.explained, self.states = index, array("d"), None
        self.inputs.drop_before(index - lead)

    def drives(self, row: list[float]) -> list[float]:
        """Returns what a row of inputs gives each effect, counted from its reference."""
        return [
            0.0
            if math.isnan(v := row[column])
            else (v if word == NUMBER else v == word) - reference
            for column, word, reference, _ in self._terms
        ]

    def settled(self, row: list[float]) -> float:
        """Returns what `explained` would settle to, if this row of inputs held."""
        pairs = zip(self._terms, self.drives(row), strict=True)
        return sum(gain * drive for (_, _, _, gain), drive in pairs) - self.offset

    def unsettled(self, end: int, row: list[float]) -> Floats:
        """Returns how far each effect's input is from the one that its response has reached."""
        if self.states is None:
            return np.zeros(len(self._terms))
        self.extend_to(end)
        return np.asarray(self.drives(row) - self.states[:, SECTION])

    def ahead(self, planned: Inputs, end: int) -> Floats:
        """Returns each effect's part from the index `end` on. `planned` also has earlier rows."""
        assert self.responses is not None
        self.extend_to(end)
        rows, start = planned.rows(), end - planned.first
        states = self.responses.settled_states(rows[start]) if self.states is None else self.states
        return self.responses.parts(rows, start, len(rows), states.copy())

    def untried(self, rows: Floats, is_known: Bools) -> Bools:
        """Flags the rows in which an input has a word with no effect, or moves an unknown one."""
        assert self.responses is not None
        terms, references = self.responses.terms, self.responses.references[:, None]
        flags = (np.abs(self.responses.inputs(rows) - references) > 0)[~is_known].any(axis=0)
        for column in {column for column, word, _ in terms.tolist() if word != NUMBER}:
            flags |= rows[:, column] > terms[terms[:, 0] == column, 1:].max()
        return np.asarray(flags)

    def steps(self, end: int) -> list[int]:
        """Returns the indices before `end` at which a known input stepped."""
        rows = self.inputs.rows()[: end - self.inputs.first]
        return [self.inputs.first + row for row in steps_of(rows).tolist()]
