"""The false discovery rate over all the pairs of a response and a column."""

from array import array
from typing import TYPE_CHECKING

import numpy as np

from varsel._results.scores import BaseScores
from varsel._types import TEST_NAMES, Floats

if TYPE_CHECKING:
    from pandas import DataFrame

_CHUNK = 2**20


class _Rates:
    """Takes the p-values of one kind of test, a few at a time, and then gives their q-values by
    Benjamini and Hochberg's method. It holds eight bytes for each."""

    def __init__(self) -> None:
        self._pvalues, self._n_tests = array("d"), 0
        self._steps: tuple[Floats, Floats] | None = None

    def add(self, pvalues: Floats, n_tests: int) -> None:
        """These are the smallest of `n_tests`, and the others count as 1."""
        self._pvalues.frombytes(pvalues[pvalues < 1].tobytes())
        self._n_tests += n_tests

    def _find_steps(self) -> tuple[Floats, Floats]:
        """The rising p-values up to which the q-value is constant, and its value there."""
        ordered, steps = np.frombuffer(self._pvalues), [np.ones((2, 1))]
        ordered.sort()
        least = 1.0
        for start in reversed(range(0, len(ordered), _CHUNK)):
            some = ordered[start : start + _CHUNK]
            rates = np.append(some * self._n_tests / (start + 1 + np.arange(len(some))), least)
            rates = np.minimum.accumulate(rates[::-1])[::-1]
            steps.append(np.array([some, rates[:-1]])[:, rates[:-1] < rates[1:]])
            least = rates[0]
        ends, values = np.hstack(steps[::-1])
        return ends, values

    def __call__(self, pvalues: Floats) -> Floats:
        ends, values = self._steps = self._steps or self._find_steps()
        return values[ends.searchsorted(pvalues)]


class StudyQvalues:
    """It is given all the results, or all their rows, and can then add its column to any rows."""

    def __init__(self) -> None:
        self._rates = {name: _Rates() for name in TEST_NAMES}

    def add(self, scores: BaseScores) -> None:
        for rates, found in zip(self._rates.values(), scores._found, strict=False):
            rates.add(found.distinct_pvalues, found.n_tests)

    def add_rows(self, frame: "DataFrame") -> None:
        """Some rows of a table that has one for every test."""
        for name, rates in self._rates.items():
            pvalues = frame["pvalue"].to_numpy(np.float64)[frame["part"] == name]
            rates.add(pvalues, len(pvalues))

    def assign(self, frame: "DataFrame") -> "DataFrame":
        pvalues, result = frame["pvalue"].to_numpy(np.float64), np.empty(len(frame))
        for name, rates in self._rates.items():
            rows = np.flatnonzero(frame["part"] == name)
            result[rows] = rates(pvalues[rows])
        return frame.assign(study_qvalue=result)
