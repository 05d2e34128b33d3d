"""The weighted sample of models, from which a selection reads all that it says of uncertainty.

The draws of a calibrated chain give the inclusion probabilities. A few of them are fitted in full,
and weighted so as to have the same probabilities. Those give the coefficients, the predictions and
the credible sets.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import log
from typing import NamedTuple

import numpy as np

from varcore._sampling import balanced_choice
from varsel._lockstep import Steps
from varsel._numerics import softmax
from varsel._search.fitting import fit_all, refinement
from varsel._search.space import ModelSpace, Node
from varsel._search.survey import survey_all
from varsel._search.tuning import CLOSE, NEGLIGIBLE_ODDS
from varsel._types import MEAN, Floats
from varsel._uncertainty.approximation import approximate, is_resolvable
from varsel._uncertainty.calibration import Calibration
from varsel._uncertainty.chain import Draw, ModelChain

# At most so many models stand for all the draws, and so many are listed.
MOST_MODELS = 64
# Each is chosen from at least so many draws. The probabilities can be precise after far fewer, but
# the models could then not be chosen to match them.
_DRAWS_PER_MODEL = 4


class WeightedModel(NamedTuple):
    node: Node
    weight: float


def probable_nodes(space: ModelSpace, best: Node) -> list[Node]:
    """The best model, and then the most probable of the others that have been fitted."""
    floor = best.score + log(NEGLIGIBLE_ODDS)
    others = [node for node in space.nodes.values() if node.score > floor and node is not best]
    others.sort(key=lambda node: (-round(node.score, 4), node.model))
    return [best, *others[: MOST_MODELS - 1]]


def _representatives(
    draws: list[Draw], count: int, inclusion: Floats, offset: int
) -> Counter[Draw]:
    """One draw from each of `count` strata by size, so that each unit has about its probability.
    The variance's units have theirs from `offset` on."""
    sizes = [list(map(len, places)) for places in zip(*draws, strict=True)]
    draws = [draws[at] for at in np.lexsort(sizes).tolist()]
    edges = [len(draws) * stratum // count for stratum in range(count + 1)]
    strata = [list(dict.fromkeys(draws[start:stop])) for start, stop in pairwise(edges)]
    return Counter(balanced_choice(strata, inclusion, offset))


def _raked(weights: Floats, memberships: Floats, inclusion: Floats) -> Floats:
    """Weights near the given ones that sum to 1, and give the units about their probabilities.

    `memberships` has a row for each model and a column for each unit. As in the raking of a survey,
    the weights are multiplied by exp(memberships @ λ), where λ takes three damped Newton steps.
    """
    weights = weights / weights.sum()
    for _ in range(3):
        shares = weights @ memberships
        centred = (memberships - shares) * np.sqrt(weights)[:, None]
        system = centred @ centred.T + np.eye(len(weights)) / MOST_MODELS
        steps = np.linalg.solve(system, centred @ (inclusion - shares)) / np.sqrt(weights)
        weights = weights * np.exp(steps.clip(-1, 1))
        weights /= weights.sum()
    return weights


def _drawn(chain: ModelChain, fits: Calibration) -> Steps[tuple[dict[Draw, float], Floats] | None]:
    """The weights of some fitted draws, and the units' probabilities. It is None if the fits do not
    bear out half of the weight, and the chain is then corrected by them."""
    draws, inclusion = chain.run()
    count = min(fits.affordable, MOST_MODELS, len(draws))
    if (lacking := chain.affordable_sweeps(_DRAWS_PER_MODEL * count) - len(draws)) > 0:
        draws += chain.sweeps(lacking)
    chosen = _representatives(draws, count, inclusion, chain.n_units[MEAN])
    # The raking sets their weights in the end, so rough fits do as long as they bear the draws out.
    weights = (yield from fits.fit(list(chosen), is_rough=True)) * list(chosen.values())
    if weights.sum() < count / 2:
        yield from fits.fit(list(chosen))
        fits.correct()
        return None
    weights = _raked(weights, chain.memberships(chosen), inclusion)
    return dict(zip(chosen, weights.tolist(), strict=True)), inclusion


def _enumerated(chain: ModelChain, fits: Calibration) -> tuple[dict[Draw, float], Floats]:
    """The same from the most probable of the fitted models alone, each weighted by its score."""
    draws = sorted(fits.nodes, key=lambda draw: -fits.nodes[draw].score)[:MOST_MODELS]
    chances = softmax([fits.nodes[draw].score for draw in draws]).tolist()
    weights = {draw: chance for draw, chance in zip(draws, chances, strict=True) if chance}
    return weights, chain.inclusion([weights])[0]


@dataclass(frozen=True, eq=False)
class DrawnSample:
    """The posterior over the models of a space, as a chain draws it."""

    chain: ModelChain
    inclusion: list[Floats]
    """For each part, the probabilities of the chain's movable units."""
    models: list[WeightedModel]
    """The fitted models that stand for the draws. Their weights sum to 1."""
    draws: list[Draw]
    """Each of the `models`, as the chain has it."""

    @classmethod
    def about(cls, space: ModelSpace, best: Node, moves: bool = True) -> Steps["DrawnSample"]:
        """Without `moves`, the sample is the best model alone, and the probabilities are those
        given it. So it is if rounding would swamp the chain's scores."""
        tables = (yield survey_all, (space, best)) if is_resolvable(space, best) else []
        moves = moves and bool(tables)
        known = probable_nodes(space, best) if moves else [best]
        yield fit_all, refinement(space, known, CLOSE)
        rivals = [node.model for node in known]
        chain = ModelChain(space, best, approximate(space, best, tables, rivals))
        fits, drawn = Calibration(space, chain, known), None
        if moves:
            yield from fits.calibrate()
            drawn = (yield from _drawn(chain, fits)) or (yield from _drawn(chain, fits))
        weights, inclusion = drawn or _enumerated(chain, fits)
        models = [WeightedModel(fits.nodes[draw], weight) for draw, weight in weights.items()]
        return cls(chain, np.split(inclusion, [chain.n_units[MEAN]]), models, list(weights))

    def chances(self, part: int) -> tuple[list[int], Floats]:
        """The units of a part that it has weighed, and their probabilities."""
        movable = self.chain.parts[part]
        chances = np.append(self.inclusion[part], np.ones(len(movable.held)))
        return [*movable.units, *movable.held], chances

    @cached_property
    def log_multiplicity(self) -> float:
        return self.chain.log_multiplicity(np.concatenate(self.inclusion))
