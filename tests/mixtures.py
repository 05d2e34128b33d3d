"""Simulated mixtures of experts. A linear predictor is a dictionary of coefficients by column, with
its intercept under None."""

from typing import NamedTuple

import numpy as np


def _values(predictors, X):
    rows = np.zeros((len(predictors), len(X)))
    for row, coefficients in zip(rows, predictors, strict=True):
        for column, value in coefficients.items():
            row += value * (1 if column is None else X[:, column])
    return rows


def _columns(*predictors):
    return sorted({column for one in predictors for column in one} - {None})


class Design(NamedTuple):
    gate: list
    means: list
    log_variances: list
    dof: float = np.inf
    step: float = 0.0
    """To which y is rounded."""

    def draw(self, rng, n, p):
        """Return X, y, and the expert of each row."""
        X = rng.standard_normal((n, p))
        odds, means, levels = (_values(part, X) for part in self[:3])
        experts = (odds + rng.gumbel(size=odds.shape)).argmax(axis=0)
        noise = rng.standard_t(self.dof, n) if self.dof < np.inf else rng.standard_normal(n)
        y = (means + np.exp(levels / 2) * noise)[experts, np.arange(n)]
        return X, np.round(y / self.step) * self.step if self.step else y, experts

    @property
    def structure(self):
        pairs = zip(self.means, self.log_variances, strict=True)
        return sorted((_columns(m), _columns(v)) for m, v in pairs), _columns(*self.gate)


def structure(found):
    """The columns of each expert's mean and variance, in sorted order, and those of the gate."""
    frame = found.to_frame().dropna(subset="column")

    def columns(part, experts):
        rows = frame[(frame["part"] == part) & frame["expert"].isin(experts)]
        return sorted(set(rows["column"]))

    experts = range(found.n_experts)
    return sorted((columns("mean", [k]), columns("variance", [k])) for k in experts), columns(
        "gate", experts
    )


QUIET, LINE = {None: -1.5}, {0: 2, 1: -1, 2: 1}
DESIGNS = {
    "two levels": Design([{0: 3}, {}], [{None: 3, 1: 2}, {None: -3, 2: 2}], [{}, {4: 1}]),
    "crossing lines": Design([{}, {}], [{1: 2}, {1: -2}], [QUIET] * 2),
    "a slope that the gate turns": Design([{0: 4}, {}], [{1: 2}, {1: -2}], [QUIET] * 2),
    "other predictors": Design([{0: 2}, {}], [{1: 2, 2: 1}, {3: 2, 4: -1}], [QUIET] * 2),
    "a small expert": Design([{None: 3, 0: 2}, {}], [LINE, {None: 8, 3: 2}], [{}, {}]),
    "two with t(4) noise": Design([{0: 3}, {}], [{None: 4, 1: 2}, {None: -4, 2: 2}], [{}, {}], 4),
    "three along a column": Design(
        [{None: -2, 0: 4}, {}, {None: -2, 0: -4}],
        [{None: 6, 1: 2}, {2: 2}, {None: -6, 3: 2}],
        [QUIET, {None: -1, 4: 1}, QUIET],
    ),
    "three without a gate": Design(
        [{}] * 3, [{None: 6, 1: 1}, {2: 1}, {None: -6, 3: 1}], [QUIET] * 3
    ),
    "three slopes": Design([{0: 3}, {5: 3}, {}], [{1: 3}, {2: 3}, {3: 3}], [QUIET] * 3),
    "one": Design([{}], [LINE], [{3: 1}]),
    "one with t(3) noise": Design([{}], [LINE], [{}], 3),
    "one with ties": Design([{}], [LINE], [{}], step=1),
    "one with coarse ties": Design([{}], [LINE], [{}], step=3),
}
