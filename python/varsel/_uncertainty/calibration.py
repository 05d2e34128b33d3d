"""The exact fits of some of the models that a chain draws, which correct its scores."""

from collections import Counter
from collections.abc import Sequence
from heapq import nlargest
from math import inf

import numpy as np

from varsel._lockstep import Steps
from varsel._numerics import softmax
from varsel._search.fitting import Request, fit_all, fit_closely
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import CLOSE, MARGIN, ROUGH, WINDOW
from varsel._types import Floats
from varsel._uncertainty.chain import MOST_WORK, SEGMENTS, STANDARD_ERROR, Draw, ModelChain

# Exact fits correct less where the rows or the units are many. Their number, times those two, is
# at most this.
_USEFUL_FITS = 2e6
_FIRST_FITS = 2 * SEGMENTS
# The regression serves for the models that are not fitted if it leaves errors of at most this.
_LARGEST_MISFIT = 0.2


class Calibration:
    """`known` are the models that have been fitted, of which the chain's start is the first.

    Attributes
    ----------
    nodes : the fit of each draw that has one.
    affordable : how many fits take about as much work as a run of the chain may.
    """

    def __init__(self, space: ModelSpace, chain: ModelChain, known: Sequence[Node]) -> None:
        self._space, self._chain, self._best = space, chain, known[0]
        self.nodes = {chain.draw_of(node.model): node for node in known}
        size = sum(len(factor.mean) for factor in self._best.posterior.factors)
        work = 3 * space.likelihood.extent * size * (size + 8)
        self.affordable = max(int(MOST_WORK / work), SEGMENTS)

    def fit(self, draws: Sequence[Draw], is_rough: bool = False) -> Steps[Floats]:
        """Fit some draws, closely or roughly. Return their exact probabilities over those that they
        were drawn by, where that ratio is 1 for the best model. It is held to e at most."""
        space, chain = self._space, self._chain
        parents = dict.fromkeys(map(chain.model_of, draws), self._best)
        for movable in chain.parts:  # or every response of a batch would hold them while it waits
            movable.scores.forget()
        if is_rough:
            nodes = yield fit_all, Request(space, parents, ROUGH)
        else:
            nodes = yield fit_closely, Request(space, parents, CLOSE)
        self.nodes.update(zip(draws, nodes, strict=True))
        errors = np.array([node.score for node in nodes]) - list(map(chain.kernel.score, draws))
        errors -= self._best.score - chain.kernel.score(chain.start)
        return np.exp(errors.clip(-WINDOW, 1))

    def correct(self) -> float:
        """Give the chain the exact scores of the fitted models. For all others it gets the ridge
        regression of their errors on their units and on the sizes of their parts. Return the
        root mean square of what that leaves, with the models weighted by their probabilities."""
        kernel = self._chain.kernel
        plain = {draw: kernel.plain_score(draw) for draw in self.nodes}
        # Two copies of a column can be singular in the quadratic. The chain never draws those.
        scores = {draw: node.score for draw, node in self.nodes.items() if plain[draw] > -inf}
        memberships = self._chain.memberships(scores)
        errors = np.array([score - plain[draw] for draw, score in scores.items()])
        errors -= errors[0]
        parts = np.repeat(np.eye(2), self._chain.n_units, axis=1)
        centred = memberships - memberships.mean(axis=0)
        sizes = centred @ parts.T
        system = centred @ centred.T + sizes @ sizes.T + np.eye(len(errors))
        duals = np.linalg.solve(system, errors.clip(-MARGIN, MARGIN))
        slopes = duals @ centred + duals @ sizes @ parts
        errors -= memberships @ slopes
        errors -= np.median(errors)
        kernel.correct(slopes, dict(zip(scores, errors.tolist(), strict=True)))
        return float(np.sqrt(softmax(list(scores.values())) @ errors**2))

    def calibrate(self) -> Steps[None]:
        """Fit the models that the chain draws. If the regression does not explain their errors,
        then the parts depend on each other, and the chain may never draw some probable models. So
        the fits go on from the most probable ones."""
        chain, space = self._chain, self._space
        useful = _USEFUL_FITS / (space.likelihood.extent * sum(chain.n_units) + 1)
        allowed = min(max(useful, 3 * _FIRST_FITS), space.tuning.most_fits, self.affordable)
        most = len(self.nodes) + int(allowed)
        misfit = yield from self._fit_draws(most)
        if misfit > _LARGEST_MISFIT and len(self.nodes) + 2 * _FIRST_FITS <= most:
            yield from self._fit_neighbours(most)

    def _fit_draws(self, most: int) -> Steps[float]:
        """Fit ever more draws, and correct the chain by them, until the new ones would not have
        changed its probabilities or there are `most`. Return what `correct` did last."""
        chain, count, misfit = self._chain, _FIRST_FITS, self.correct()
        while len(self.nodes) + count <= most and chain.work < MOST_WORK:
            draws = chain.sweeps(chain.affordable_sweeps(3 * count), from_start=True)
            if not (unknown := [draw for draw in draws if draw not in self.nodes]):
                break
            tried = Counter(unknown[:: len(unknown) // count + 1])
            shares = np.array(list(tried.values())) / tried.total() * len(unknown) / len(draws)
            changes = shares * ((yield from self.fit(list(tried))) - 1)
            misfit = self.correct()
            shifts = changes @ (chain.memberships(tried) - chain.memberships(draws).mean(axis=0))
            if abs(shifts).max() + np.linalg.norm(changes) < 2 * STANDARD_ERROR:
                break
            count *= 2
        return misfit

    def _fit_neighbours(self, most: int) -> Steps[None]:
        """Fit the most promising neighbours of the fitted models, until the new ones have little
        probability or there are `most`. A neighbour is taken to have its model's error."""
        chain, count, latest = self._chain, 2 * _FIRST_FITS, list(self.nodes)
        chain.kernel.correct(np.zeros(sum(chain.n_units)), {})
        promise: dict[Draw, float] = {}
        while len(self.nodes) + count <= most:
            for draw in latest:
                for other, odds in chain.neighbours(draw, SEGMENTS).items():
                    score = round(self.nodes[draw].score + odds, 4)  # so that copies tie
                    promise[other] = max(score, promise.get(other, -inf))
            unknown = (draw for draw in promise if draw not in self.nodes)
            if not (latest := nlargest(count, unknown, key=promise.__getitem__)):
                break
            yield from self.fit(latest)
            probabilities = softmax([node.score for node in self.nodes.values()])
            if probabilities[-len(latest) :].sum() < STANDARD_ERROR / 2:
                break
        self.correct()
