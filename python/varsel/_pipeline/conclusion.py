"""The last steps of an analysis: weighing the alternatives, and checking what was fitted."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from varsel._diagnostics.data import check_dependence
from varsel._diagnostics.degeneracy import check_fit, warn_if_stopped, warn_if_uniform
from varsel._diagnostics.explanations import explain_variance
from varsel._diagnostics.mean_loss import check_mean
from varsel._diagnostics.slopes import check_slopes
from varsel._inputs.options import Options
from varsel._numerics import expit
from varsel._pipeline.analysis import Analysis
from varsel._pipeline.background import BACKGROUND_COST
from varsel._pipeline.estimation import Searches, final_fit
from varsel._search.tuning import CLOSE
from varsel._types import MEAN, VARIANCE
from varsel._uncertainty.effects import Stratum
from varsel._uncertainty.outcome import Outcome, outcome_of
from varsel._uncertainty.signals import PartFindings, part_findings

# The less probable side, with a background or without, is left out below this weight.
_LEAST_WEIGHT = 0.05


@dataclass(frozen=True, eq=False)
class Side:
    """The models with a background, or those without."""

    analysis: Analysis
    """With the fit of the best of them."""
    searches: Searches
    mean: Outcome
    variance: Outcome
    """The outcome of the search that chose each part."""

    @classmethod
    def of(cls, analysis: Analysis) -> "Side":
        searches = analysis.searches
        assert searches is not None
        mean = outcome_of(searches.mean)
        variance = mean if searches.variance is searches.mean else outcome_of(searches.variance)
        fitted = final_fit(analysis.fitted, searches, mean.models[0], variance.models[0])
        return cls(replace(analysis, fitted=fitted), searches, mean, variance)

    @property
    def log_evidence(self) -> float:
        """The log of the sum over its models of the exponentials of their scores."""
        outcomes = dict.fromkeys([self.mean, self.variance])
        return self.analysis.score + sum(outcome.sample.log_multiplicity for outcome in outcomes)

    def stratum(self, part: int, weight: float) -> Stratum:
        if part == MEAN:
            return Stratum(weight, self.mean, self.searches.mean.space.mean)
        return Stratum(weight, self.variance, self.searches.variance_part)


class Conclusion(NamedTuple):
    sides: dict[Side, float]
    """Each with its weight, and that of the selected model first."""
    parts: list[PartFindings]


def _weighed(analysis: Analysis) -> dict[Side, float]:
    """The one place where a background is weighed against the models without one."""
    first = Side.of(analysis)
    if analysis.runner_up is None:
        return {first: 1.0}
    without = Side.of(analysis.runner_up)
    weight = float(expit(first.log_evidence - without.log_evidence - 2 * BACKGROUND_COST))
    DEBUG.append(
        (first.analysis.score - without.analysis.score, first.log_evidence - without.log_evidence)
    )
    sides = [(first, weight), (without, 1 - weight)][:: 1 if weight > 0.5 else -1]
    if sides[1][1] < _LEAST_WEIGHT or without.analysis.effects:
        return {sides[0][0]: 1.0}
    return dict(sides)


DEBUG = []


def _check(side: Side, options: Options) -> None:
    """Warn of, or note, whatever is wrong with a side's best model."""
    analysis, searches, fitted = side.analysis, side.searches, side.analysis.fitted
    for outcome in dict.fromkeys([side.mean, side.variance]):
        warn_if_stopped(outcome.sample.space, outcome.models[0])
    observation, space, node = analysis.observation, searches.errors.space, side.variance.models[0]
    if searches.variance is not searches.errors:
        node = space.fit(((), node.units(searches.variance_part)), space.root, CLOSE)
    errors = space.rows(node)
    check_fit(fitted, observation)
    if options.terms == "linear" and not options.follows_paper:
        given, model = analysis.data.response, analysis.specification.response
        explain_variance(fitted, observation, given, model, space.likelihood, errors)
    if not options.follows_paper:
        check_mean(fitted, observation, observation.rows.take(analysis.data.response.values))
    if not check_slopes(fitted, analysis.effects):
        check_dependence(errors, space.likelihood.counts, bool(analysis.data.random.labels))
    if options.model_prior == "uniform":
        warn_if_uniform(fitted)


def conclude(analysis: Analysis, options: Options) -> Conclusion:
    """Finish the analysis of a search that had these options."""
    sides = _weighed(analysis)
    first = next(iter(sides))
    problem, findings = first.analysis.fitted.problem, []
    for part, selected in zip(problem.parts, first.analysis.fitted.model, strict=True):
        strata = [side.stratum(part.index, weight) for side, weight in sides.items()]
        findings.append(part_findings(part, problem.likelihood.counts, strata, selected))
    if problem.within_mean:
        np.minimum(*(found.inclusion for found in findings), out=findings[VARIANCE].inclusion)
    _check(first, options)
    return Conclusion(sides, findings)
