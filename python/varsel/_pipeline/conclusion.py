"""The last steps of an analysis: weighing the alternatives, and checking what was fitted."""

from dataclasses import replace
from typing import NamedTuple

from varsel._diagnostics.data import check_dependence
from varsel._diagnostics.degeneracy import check_fit, warn_if_stopped, warn_if_uniform
from varsel._diagnostics.explanations import explain_variance
from varsel._inputs.options import Options
from varsel._pipeline.analysis import Analysis
from varsel._pipeline.estimation import Searches, final_fit
from varsel._uncertainty.outcome import Outcome, outcome_of


class Conclusion(NamedTuple):
    analysis: Analysis
    searches: Searches
    mean: Outcome
    variance: Outcome
    """The outcome of the search that chose each part."""


def conclude(analysis: Analysis, options: Options) -> Conclusion:
    """Finish the analysis of a search that had these options."""
    searches = analysis.searches
    assert searches is not None
    outcomes = {search: outcome_of(search) for search in dict.fromkeys(searches)}
    for search, outcome in outcomes.items():
        warn_if_stopped(search.space, outcome.models[0])
    mean, variance = (outcomes[search] for search in searches)
    fitted = final_fit(analysis.fitted, searches, mean.models[0], variance.models[0])

    observation, space = analysis.observation, searches.variance.space
    errors = space.ascent(variance.models[0]).rows
    check_fit(fitted, observation)
    if options.terms == "linear" and not options.follows_paper:
        given, model = analysis.data.response, analysis.specification.response
        explain_variance(fitted, observation, given, model, space.likelihood, errors)
    check_dependence(errors, space.likelihood.counts)
    if options.model_prior == "uniform":
        warn_if_uniform(fitted)
    return Conclusion(replace(analysis, fitted=fitted), searches, mean, variance)
