"""The last steps of a selection: reading the sample of models, and checking what was fitted."""

from typing import NamedTuple

import numpy as np

from varsel._covariance.effects import BackgroundEffect
from varsel._diagnostics.artefacts import (
    check_aliases,
    check_carriers,
    check_cluster_tails,
    check_lost_rows,
    check_parts,
)
from varsel._diagnostics.data import check_dependence
from varsel._diagnostics.degeneracy import check_fit, warn_if_stopped, warn_if_uniform
from varsel._diagnostics.explanations import explain_variance
from varsel._diagnostics.hidden_loci import note_hidden_loci
from varsel._diagnostics.intervals import check_intervals
from varsel._diagnostics.slopes import check_slopes
from varsel._inputs.options import Options
from varsel._lockstep import Steps
from varsel._pipeline.analysis import Analysis
from varsel._pipeline.weighing import Side, weighed_sides
from varsel._search.fitting import fit_one
from varsel._search.tuning import CLOSE
from varsel._types import MEAN, VARIANCE
from varsel._uncertainty.bayes_factors import with_bayes_factors
from varsel._uncertainty.signals import PartFindings, part_findings


class Conclusion(NamedTuple):
    sides: dict[Side, float]
    """The posterior probability of each side. The side of the selected model comes first."""
    parts: list[PartFindings]

    @property
    def analysis(self) -> Analysis:
        """The analysis of the selected model."""
        return next(iter(self.sides)).analysis


def _check_model(side: Side, options: Options) -> Steps[None]:
    """Warn of, or note, whatever is wrong with a side's best model."""
    analysis, searches, fitted = side.analysis, side.searches, side.analysis.fitted
    for outcome in dict.fromkeys([side.mean, side.variance]):
        warn_if_stopped(outcome.space, outcome.models[0])
    observation, space, node = analysis.observation, searches.errors.space, side.variance.models[0]
    if searches.variance is not searches.errors:
        node = yield from fit_one(
            space, ((), node.units(searches.variance_part)), space.root, CLOSE
        )
    errors = space.rows(node)
    yield from check_fit(fitted, observation)
    check_lost_rows(fitted, analysis.effects)
    check_aliases(fitted)
    if fitted.model[VARIANCE] and options.terms == "linear" and not options.follows_paper:
        given, model = analysis.data.response, analysis.specification.response
        explain_variance(fitted, observation, given, model, space.likelihood, errors)
    yield from check_intervals(fitted, observation)
    if not check_slopes(fitted, analysis.effects):
        yield from check_dependence(
            errors, space.likelihood.counts.size, bool(analysis.data.random.labels)
        )
    if options.model_prior == "uniform":
        warn_if_uniform(fitted)


def _check_background(side: Side, findings: PartFindings) -> None:
    """Look for loci among what the search without a background selected, if those columns are
    variants or are coded like genotypes."""
    sparse, part = side.analysis.without_background, side.analysis.fitted.problem.parts[MEAN]
    if sparse is None or not isinstance(effect := side.analysis.effects[-1], BackgroundEffect):
        return
    found = {*findings.stand_ins, *(c for signal in findings.signals for c in signal.shares)}
    terms = [t for t in sparse.fitted.model[MEAN] if t < part.schema.n_columns and t not in found]
    ends = np.array([part.moments.low[terms], part.moments.high[terms]])
    if terms and (part.schema.variants is not None or np.isin(ends, (-1, 0, 1, 2)).all()):
        note_hidden_loci(side.analysis.fitted, effect.kinship, terms, found)


def conclude(analysis: Analysis, options: Options) -> Steps[Conclusion]:
    """Finish the analysis of a search that had these options."""
    sides = yield from weighed_sides(analysis, options.chooses_background)
    first = next(iter(sides))
    problem, findings = first.analysis.fitted.problem, []
    for part, selected in zip(problem.parts, first.analysis.fitted.model, strict=True):
        strata = [side.stratum(part.index, weight) for side, weight in sides.items()]
        found = part_findings(part, problem.likelihood.counts, strata, selected)
        findings.append((yield from with_bayes_factors(found, strata[0])))
    if problem.within_mean:
        nested = np.minimum(findings[MEAN].inclusion, findings[VARIANCE].inclusion)
        variance = problem.parts[VARIANCE]
        nested[variance.columns_of(variance.candidates.kept)] = 1
        findings[VARIANCE] = findings[VARIANCE]._replace(inclusion=nested)
    yield from _check_model(first, options)
    fitted, leads = first.analysis.fitted, [found.leads for found in findings]
    check_parts(fitted, first.analysis.observation, leads, options.chooses_transform)
    check_carriers(fitted, leads[VARIANCE])
    check_cluster_tails(fitted, first.analysis.effects, leads)
    for side in sides:
        _check_background(side, findings[MEAN])
    return Conclusion(sides, findings)
