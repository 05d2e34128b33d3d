"""The constants that several modules of the search share, and those that the ablation varies.

`benchmarks/ablation.py` switches each mechanism off through `tuned`. Scores, gains and losses are
in units of the log posterior.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

# The updates of a model stop when a sweep raises its bound by less than a tolerance: ROUGH for a
# model that the search only passes through, CLOSE for one that is compared with others, and FINAL
# for one that is reported.
ROUGH, CLOSE, FINAL = 0.3, 2e-3, 1e-9
# The most sweeps of the updates for a model of the search, and for one that is reported.
MOST_SWEEPS, MAX_ITER = 100, 1000
# Scores that differ by less than this are equal, as those of copies of a column are.
TIE = 1e-6
# Occam's window: a model that scores this far below the best is not worth any more work.
WINDOW = 12.0
# Gains are predicted from a quadratic approximation. So a move is still tried if it is predicted to
# lose less than this, and one model is clearly better than another only by this much.
MARGIN = 3.0
# A scan along a grid, of powers of y or of a background's variances, ends this far below its best.
PAST_THE_PEAK = 20.0
# Odds below these, against the best model, are left out of what is reported.
NEGLIGIBLE_ODDS = 1e-3
# As in susieR, columns are proxies of each other if their correlation is at least this.
LEAST_CORRELATION = 0.5
# Rows count as repeated when fewer than this share of them is distinct.
DISTINCT_SHARE = 0.9


@dataclass(frozen=True)
class Tuning:
    # Predicted gains
    allows_for_tails: bool = True
    """Whether gains allow for the change that a candidate makes to the Student-t row weights."""
    optimum_weight: float = 1 / 3
    """The weight of the curvature at a variance candidate's optimum, in an average with the
    curvature at zero. A third is what a third-order expansion gives."""

    # Local moves
    climb_shortlist: int = 32
    """A step of the climb chooses among so many candidates, or among twice as many as promise a
    gain if that is more."""
    pair_shortlist: int = 40
    """How many of the leading candidates are tried as the first column of a pair."""
    breadth: int = 8
    """How many additions, how many swaps and how many removals are followed from a model."""
    rows_per_unit: float = 3.0
    """Where rows repeat, a model has at most one unit for this many distinct rows; 0 for any."""

    # The search where rows are few
    patience: int = 15
    """The beam grows until so many steps in a row have brought no better score."""
    look_ahead: int = 3
    """How many units are added to the best model before a pass looks for more columns."""
    soft_rows: int = 400
    """The most rows for a soft start. One of its iterations costs rows² × columns, and more rows
    make single steps reliable anyway."""

    # The working set
    pool_elements: int = 2**21
    """A pool may hold this many values, or a quarter of the columns if that is more."""

    # Derived terms
    whole_curves: int = 1
    """So many columns are proposed with all their knots, and the others with their best."""
    product_work: float = 1e8
    """Columns are tried in products with every other, up to this many multiplications."""
    many_terms: int = 40
    many_rows: int = 2000
    least_row_gain: float = 0.003
    """A surface that needs `many_terms` can be refined almost without end, and so can a saturated
    model. A round of the search is then the last unless it gains this much for each row beyond
    `many_rows`."""

    # Model uncertainty
    most_doubtful: int = 4
    """With so many units in doubt, or fewer, their models are listed and not sampled. They are then
    about as many as the fits with which the sampler starts."""
    sampler_effort: float = 1.0
    """What multiplies the length of the sampler's runs."""
    most_fits: int = 512
    """The most models that are fitted to correct the approximate scores that the sampler draws
    by."""


_current: ContextVar[Tuning] = ContextVar("tuning", default=Tuning())  # noqa: B039 (it is frozen)
current_tuning = _current.get


@contextmanager
def tuned(**changes: Any) -> Iterator[None]:
    """Search with other constants in this thread. It is for tests and benchmarks."""
    token = _current.set(replace(current_tuning(), **changes))
    try:
        yield
    finally:
        _current.reset(token)
