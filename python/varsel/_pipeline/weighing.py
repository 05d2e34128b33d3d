"""The one place where a background is weighed against all the models without one."""

from dataclasses import dataclass, replace
from math import log

from varsel._lockstep import Steps
from varsel._numerics import expit
from varsel._pipeline.analysis import Analysis
from varsel._pipeline.background import comparable_score, is_cross
from varsel._pipeline.estimation import Searches, final_fit
from varsel._posterior.model_prior import EXTENSION_COST
from varsel._search.survey import rough_multiplicity
from varsel._types import MEAN
from varsel._uncertainty.effects import Stratum
from varsel._uncertainty.outcome import Outcome, outcome_of

# The side that would have less weight than this is left out.
_LEAST_WEIGHT = 0.05
# The variance of a background is fitted and not integrated out, which flatters it by about this.
_FITTING_COST = 2.0
# In a cross, a background pays this much more for each selected unit that it replaces.
_LOCUS_COST = 3.0


@dataclass(frozen=True, eq=False)
class Side:
    """The models with a background, or those without."""

    analysis: Analysis
    """The analysis, with the fit of the best of these models."""
    searches: Searches
    mean: Outcome
    variance: Outcome
    """The outcome of the search that chose each part."""

    @classmethod
    def of(cls, analysis: Analysis, must_draw: bool = False) -> Steps["Side"]:
        searches = analysis.searches
        assert searches is not None
        mean = variance = yield from outcome_of(searches.mean, must_draw)
        if searches.variance is not searches.mean:
            variance = yield from outcome_of(searches.variance, must_draw)
        fitted = final_fit(analysis.fitted, searches, mean.models[0], variance.models[0])
        return cls(replace(analysis, fitted=fitted), searches, mean, variance)

    @property
    def log_multiplicity(self) -> float:
        """The log of how much more probable its models are together than the best one alone."""
        return sum(
            outcome.log_multiplicity for outcome in dict.fromkeys([self.mean, self.variance])
        )

    def stratum(self, part: int, weight: float) -> Stratum:
        if part == MEAN:
            return Stratum(weight, self.mean, self.searches.mean.space.mean)
        return Stratum(weight, self.variance, self.searches.variance_part)


def _best_models_odds(shared: Analysis, sparse: Analysis, locus_cost: float) -> float:
    """The log odds of the best model with a background against the best one without.

    In a cross, a background and a few loci describe nearly the same variation, and the priors of
    the loci are cautious by design. All rows are equally related there, so no locus is false for
    want of a background. It must therefore do clearly better than each locus that it hides, by
    `locus_cost`.
    """
    odds = shared.fitted.score - comparable_score(sparse.fitted, shared.fitted)
    n_replaced = max(len(sparse.fitted.model[MEAN]) - len(shared.fitted.model[MEAN]), 0)
    return odds - locus_cost * n_replaced - EXTENSION_COST - _FITTING_COST


def _greatest_multiplicity(analysis: Analysis) -> float:
    """A generous limit for `Side.log_multiplicity`, which needs no sample."""
    assert analysis.searches is not None
    searches = dict.fromkeys([analysis.searches.mean, analysis.searches.variance])
    return 2 * sum(rough_multiplicity(search.space) for search in searches)


def weighed_sides(analysis: Analysis, chooses_background: bool) -> Steps[dict[Side, float]]:
    """The sides with their posterior probabilities, the more probable first."""
    if (sparse := analysis.without_background) is None or not chooses_background:
        return {(yield from Side.of(analysis)): 1.0}
    locus_cost = _LOCUS_COST * is_cross(sparse.fitted.problem.parts[MEAN].columns)
    odds, decisive = _best_models_odds(analysis, sparse, locus_cost), -log(_LEAST_WEIGHT)
    if odds > decisive + _greatest_multiplicity(sparse):
        return {(yield from Side.of(analysis)): 1.0}
    if odds < -decisive:  # a background leaves fewer models in doubt, not more
        return {(yield from Side.of(sparse)): 1.0}

    # To be compared, the sides need the multiplicities and the proxies that a chain gives.
    sides = (yield from Side.of(analysis, True)), (yield from Side.of(sparse, True))
    odds = _best_models_odds(sides[0].analysis, sides[1].analysis, locus_cost)
    weight = float(expit(odds + sides[0].log_multiplicity - sides[1].log_multiplicity))
    first, second = sorted(zip(sides, (weight, 1 - weight), strict=True), key=lambda s: -s[1])
    # A result has one set of random effects, so with others than a background it has one side.
    if second[1] < _LEAST_WEIGHT or sparse.effects:
        return {first[0]: 1.0}
    return dict([first, second])
