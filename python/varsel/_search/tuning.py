"""Every constant of the searches. `benchmarks/ablation.py` measures what each mechanism buys."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, NamedTuple


class Accuracy(NamedTuple):
    """When the updates of a model stop: at this rise of the bound, or after this many sweeps."""

    tolerance: float
    max_iter: int


class Effort(NamedTuple):
    """How many models to survey, and how many moves of each kind to follow from each."""

    budget: int
    breadth: int


@dataclass(frozen=True)
class Tuning:
    """Scores and costs are in units of the log posterior."""

    # Fitting
    rough: Accuracy = Accuracy(0.3, 100)
    """For a model that the search only passes through."""
    close: Accuracy = Accuracy(2e-3, 100)
    """For one that is compared with others."""
    final: Accuracy = Accuracy(1e-9, 1000)
    """For one that is reported."""
    tie: float = 1e-6
    """Scores closer than this tie, as those of copies of a column do."""
    live_models: int = 12
    live_elements: int = 2**17
    """That many models keep their per-row values, or fewer, so as to keep this many rows."""
    boosts_tails: bool = True
    """Whether predicted gains allow for the response of Student-t weights."""
    settling: float = 1 / 3
    """The weight of the curvature at a variance candidate's optimum, beside that at zero."""
    rows_per_unit: float = 3.0
    """Where rows repeat, a model has at most one unit for this many distinct ones; 0 for any."""
    distinct_share: float = 0.9
    """Rows count as repeated when fewer than this share of them is distinct."""

    # The working set
    whole_elements: int = 2**18
    whole_columns: int = 256
    """A matrix with at most that many values, or this many columns, is held whole if it fits."""
    pool_elements: int = 2**21
    pool_share: float = 0.25
    """A pool is full at that many values and this share of the columns."""
    overflow: float = 1 / 16
    """Then a pass admits only what it must, and this share of a full pool."""
    batch_elements: int = 2**15
    least_batch: int = 64
    """A pass admits a batch of about that many values and at least this many columns, or twice as
    many as promise a gain."""
    outside_doubt: float = 3.0
    """Even a full pool admits what is predicted to lose less, as a pass gives only rough odds."""
    stand_in_share: float = 0.25
    near_copy_share: float = 0.95
    """A column is worth a place as a stand-in if the members explain that share of it, and must
    have one if they explain this share."""
    stand_ins_per_unit: int = 32
    stand_in_batches: int = 4
    """A pass admits that many stand-ins for each member, and this many batches of them at most."""
    exact_work: float = 1e8
    rows_per_bucket: int = 600
    """A pass that would take more products than that sums the members in buckets, with this many
    rows to each member of one. A column that is a member's copy then stands out by √600 errors."""

    # The climb
    climb_shortlist: int = 32
    climb_widening: int = 2
    """A step chooses among that many candidates, or this many times those that promise a gain."""
    climb_doubt: float = 2.0
    """A step is tried if it is predicted to lose less."""
    leaders: int = 40
    """How many candidates are tried as the first of a pair."""
    partner_share: float = 0.4
    """A column is fetched as a partner if the leaders explain this share of it."""
    large_group: int = 32
    hopeless: float = 20.0
    """A move predicted to lose this much is not made, even to overshoot."""

    # Derived terms
    active_columns: int = 16
    """Beside the members' columns, so many promising ones are tried in curves and products."""
    product_work: float = 1e8
    most_parents: int = 256
    """More are tried in plain products with every column, within that work and this number."""
    rough_proposals: int = 96
    proposals: int = 48
    """That many pairs of a parent and a column get exact gains, and this many terms get in."""
    whole_curves: int = 1
    """So many columns are proposed with all their knots, and the others with their best."""
    curve_head_start: float = 8.0
    """Curves cost less in the prior than products, which their rough squared scores allow for."""
    many_terms: int = 40
    many_rows: int = 2000
    least_row_gain: float = 0.003
    """A surface that needs that many terms can be refined almost without end. So a round must then
    gain this much for each row beyond so many, or it is the last."""

    # The beam
    hidden_units: int = 18
    """Rows count as few if this many columns could explain y together while none stands out."""
    depth: int = 18
    """The least number of steps from the empty model."""
    patience: int = 6
    """How many steps without a better score then end the growth."""
    mean_cost: float = 4.0
    variance_cost: float = 6.0
    within_mean_cost: float = 3.0
    """The beam ranks models by their bound less these costs per unit, not by the model prior, which
    would bar the first units of a part. A variance unit costs more where it is the best of many,
    since false ones then abound while the mean is incomplete, and less among the mean's few."""
    spread: float = 12.0
    """A model this far behind the leader of its step leaves the beam."""
    scouting_patience: int = 3
    """The patience of a first, narrow overshoot, at whose end a pass looks for more columns."""
    clear_loss: float = 5.0
    rows_per_clear_unit: float = 10.0
    """Few rows can show only so much. The beam is skipped once the best model has a unit for that
    many rows, or half of `hidden_units`, each of which it would lose `clear_loss` by dropping."""
    pruned: int = 2
    """How many models of the last beam are pruned back."""
    polish_doubt: float = 3.0
    """Before the search ends, the moves that are predicted to lose less than this are fitted."""

    # The soft start
    soft_rows: int = 400
    """The most rows for it. An iteration costs rows² × columns, and more rows make single steps
    reliable anyway."""
    soft_iterations: int = 16
    soft_rows_per_predictor: float = 5.0
    soft_signal: float = 0.7
    soft_noise: float = 0.15
    soft_tails: float = 4.0
    """It looks for the hardest model that could be found: a predictor for so many rows, these
    shares of the variance in signal and in noise, and tails as heavy as a t of this many degrees of
    freedom, which stand in for a variance model."""
    soft_rows_per_proposal: float = 7.0
    soft_likely: float = 2.0
    """The log odds from which a proposed column counts as likely."""
    soft_depth: int = 10
    soft_narrowing: int = 3
    """From its proposal the beam takes that many steps, and is this many times narrower."""

    # The paper's searches
    shortlist: int = 16
    """How many candidates, ranked by their first Newton step, are iterated to convergence."""
    close_second: float = 8.0
    """A candidate that came this close to an accepted one may stand in for it."""

    # Model uncertainty
    window: float = 12.0
    """Models that score this far below the best hold no probability worth the time."""
    few_candidates: int = 40
    """With so few, the model prior is weak and thousands of models share the probability."""
    effort_few: Effort = Effort(400, 16)
    effort_many: Effort = Effort(16, 8)
    survey_rows: float = 170.0
    least_surveys: int = 16
    """The more rows, the less one unit's probability depends on the others. So beyond that many the
    budget falls with their square, down to this."""
    survey_work: float = 4e8
    """Surveys stop when their rows × slots × coefficients add up to this."""
    fits_per_survey: int = 3
    neglected: float = 0.1
    """Exploring ends when a full budget of models like the next would hold this probability."""
    side_show: float = 0.1
    """A model that only adds a unit to a surveyed one changes the others' probabilities little. It
    is surveyed only if it holds this much of the probability so far. If not, that one stands
    for it."""
    walk_steps: int = 600
    walk_fewest_steps: int = 100
    walk_work: float = 2e7
    """The walk takes the fewest steps unless rows are few. It keeps rows × slots × steps
    within this."""
    walk_doubt: float = 0.75
    """It runs if about this many units are in doubt at the best model."""
    long_shot: float = 0.1
    """Odds of entering below these add no doubt: there are always many such columns."""
    swap_rate: float = 0.1
    variance_rate: float = 0.2
    """A move and its reverse may share any rate. Swaps, and moves in the variance, are many and
    change little, so the walk slows them in favour of moves that change the size of the mean."""
    representatives: int = 48
    """How many of the visited models stand for all of those that were not surveyed."""

    # What is reported
    contender: float = 0.05
    """Models this close to the best are fitted fully before one is returned."""
    max_models: int = 50
    lowest_log_odds: float = -7.0
    """At most that many models are listed, each with at least these log odds against the best."""
    least_weight: float = 1e-3
    """Predictions leave out the models with less weight."""
    coverage: float = 0.95
    least_correlation: float = 0.5
    """As in susieR, a set of stand-ins holds that much probability, among columns so correlated."""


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
