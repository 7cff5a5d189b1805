"""The known inputs' values, checked and held as rows of numbers. A word is stored as its number."""

import math
from array import array
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..linalg import Floats
from ..off_words import OFF_WORDS
from ..signals import latest_present

MOST_INPUTS = 16
MOST_WORDS = 8  # of one input; each costs as much to fit as an input does
NUMBER = -1  # in place of a word's number


class Term(NamedTuple):
    """What drives one effect: an input's number, or 1 while the input is a certain word."""

    column: int
    word: int = NUMBER
    baseline: int = NUMBER  # the word from which the effect is measured


def checked_names(names: Any) -> list[str]:
    if isinstance(names, str | bytes) or not isinstance(names, Iterable):
        raise TypeError(f'known_inputs must be names, such as ["heater"], got {names!r:.40}')
    names = list(names)
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"a known input's name must be text, got {name!r:.40}")
        if name in ("", "switch"):
            raise ValueError(f"a known input cannot be named {name!r}")
        if names.count(name) > 1:
            raise ValueError(f"the known input {name!r:.40} is named twice")
    if len(names) > MOST_INPUTS:
        raise ValueError(f"at most {MOST_INPUTS} known inputs are allowed, got {len(names)}")
    return list(names)


def columns_of(given: Any) -> dict[Any, Any]:
    """Returns the columns of a mapping, or of a pandas or polars data frame."""
    if isinstance(given, Mapping):
        return dict(given)
    if hasattr(given, "columns"):
        return {name: given[name] for name in checked_names(given.columns)}
    kind = type(given).__name__
    raise TypeError(f"known_inputs must be a dict of name: values, or a data frame, got {kind}")


@dataclass
class Inputs:
    """A row for each sample from the index `first` on. It is NaN until an input is first given."""

    names: list[str]
    words: list[list[str]]  # of each input, in the order of their first use
    first_used: list[list[int]]  # the index at which each of those was
    latest: list[float]  # the row that holds until another is given
    first: int = 0
    values: array = field(default_factory=lambda: array("d"))  # type: ignore[type-arg]

    @staticmethod
    def named(names: Any) -> "Inputs":
        names = checked_names(names)
        return Inputs(names, [[] for _ in names], [[] for _ in names], [math.nan] * len(names))

    @property
    def end(self) -> int:
        return self.first + len(self.values) // len(self.names)

    def rows(self) -> Floats:
        """Returns a view, which must be let go of before any row is added."""
        return np.frombuffer(self.values).reshape(-1, len(self.names))

    def latest_values(self) -> dict[str, float | str]:
        given = zip(self.names, self.words, self.latest, strict=True)
        return {name: words[int(v)] if words else v for name, words, v in given if v == v}

    def tail(self, count: int) -> "Inputs":
        """Returns a copy with the last `count` rows."""
        values = self.values[max(len(self.values) - count * len(self.names), 0) :]
        words, first_used = [*map(list, self.words)], [*map(list, self.first_used)]
        first = self.end - len(values) // len(self.names)
        return Inputs(self.names, words, first_used, self.latest, first, values)

    def add_row(self, features: Mapping[Any, Any] | None) -> None:
        """Adds the values that `features` has under the inputs' names. An error changes nothing."""
        row, words = list(self.latest), {}
        for column, name in enumerate(self.names if features is not None else ()):
            value = features.get(name)  # type: ignore[union-attr]
            if isinstance(value, str):
                words[column] = list(self.words[column])
                number = self._word(column, value, words[column])
            else:
                number = self._number(column, value)
            if number == number:
                row[column] = number
        for column, listed in words.items():
            self._note_words(column, listed, np.array(row[column : column + 1]))
        self.latest = row
        self.values.extend(row)

    def add_block(self, given: Any, length: int) -> None:
        """Adds `length` rows from columns of values. An error changes nothing."""
        block, words = np.full((length + 1, len(self.names)), np.nan), [*map(list, self.words)]
        block[0] = self.latest
        for name, values in columns_of(given).items():
            if name not in self.names:
                raise ValueError(f"{name!r:.40} is not among the known inputs, {self.names}")
            column = self.names.index(name)
            numbers = self._column(column, values, words[column])
            if len(numbers) != length:
                raise ValueError(f"{self._label(column)} has {len(numbers)} values for {length}")
            block[1:, column] = numbers
        for column, held in enumerate(block.T):
            held[:] = held[latest_present(np.isnan(held))]
            self._note_words(column, words[column], held[1:])
        self.latest = block[-1].tolist()
        self.values.frombytes(block[1:].tobytes())

    def hold_until(self, end: int, kept: int) -> None:
        """Repeats the latest row. If that takes over `kept` rows, only so many are kept."""
        if end - self.end > kept:
            self.first, self.values = end - kept, array("d")
        self.values.extend(array("d", self.latest) * (end - self.end))

    def drop_before(self, index: int) -> None:
        if index > self.first:
            del self.values[: (index - self.first) * len(self.names)]
            self.first = index

    def terms(self, end: int) -> list[Term]:
        """Returns one for each effect, as far as the samples before `end` tell."""
        terms = []
        for column, (words, used) in enumerate(zip(self.words, self.first_used, strict=True)):
            seen = [word for word, at in enumerate(used) if at < end]
            baseline = next((word for word in seen if words[word].lower() in OFF_WORDS), 0)
            others = [Term(column, word, baseline) for word in seen if word != baseline]
            terms += others or [Term(column, baseline, baseline) if seen else Term(column)]
        return terms

    def name_of(self, term: Term) -> str:
        name = self.names[term.column]
        return (
            name if term.word == term.baseline else f"{name}={self.words[term.column][term.word]}"
        )

    def _label(self, column: int) -> str:
        return f"the known input {self.names[column]!r:.40}"

    def _column(self, column: int, values: Any, words: list[str]) -> Floats:
        if isinstance(values, str | bytes) or not isinstance(values, Iterable):
            raise TypeError(f"{self._label(column)} needs a value for each sample")
        if getattr(getattr(values, "dtype", None), "kind", "O") not in "biuf":
            values = list(values)
            if any(isinstance(value, str) and value.strip() for value in values):
                return np.array([self._word(column, value, words) for value in values])
            values = [None if isinstance(value, str) else value for value in values]
        numbers = checks.samples(values, self._label(column))
        self._number(column, np.fmax.reduce(numbers, initial=np.nan))
        return numbers

    def _number(self, column: int, value: Any) -> float:
        if type(value) is not float or not abs(value) <= checks.LARGEST_SAMPLE:
            value = checks.sample(value, self._label(column))
        if value == value and self.words[column]:
            raise TypeError(f"{self._label(column)} has been words, and is now {value:g}")
        return float(value)

    def _word(self, column: int, value: Any, words: list[str]) -> float:
        """Returns a word's number, and adds a new one to `words`. A blank is a missing value."""
        word = value.strip() if isinstance(value, str) else ""
        is_number = not isinstance(value, str) and not math.isnan(self._number(column, value))
        if is_number or (word and not self.words[column] and not math.isnan(self.latest[column])):
            raise TypeError(f"{self._label(column)} mixes numbers and words, at {value!r:.40}")
        if word and word not in words:
            if len(words) == MOST_WORDS:
                raise ValueError(
                    f"{self._label(column)} has more than {MOST_WORDS} words, with {word!r:.40};"
                    " if these are numbers, pass them as numbers"
                )
            words.append(str(word))
        return float(words.index(word)) if word else math.nan

    def _note_words(self, column: int, words: list[str], added: Floats) -> None:
        """Keeps the new words of the values that are about to be added."""
        for word in range(len(self.words[column]), len(words)):
            self.first_used[column].append(self.end + int(np.argmax(added == word)))
        self.words[column] = words
