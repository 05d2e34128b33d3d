"""From the user's data and options to a `Problem`."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from varsel._api.candidates import build_candidates
from varsel._api.checks import check_response, check_weights, confine_variance
from varsel._api.codes import check_response_codes
from varsel._api.predictors import Predictors as Predictors
from varsel._design.columns import Columns
from varsel._design.cpus import resolve_threads
from varsel._design.pool import Pool
from varsel._errors import InputError
from varsel._inputs.labels import warn_if_reordered
from varsel._inputs.options import Options
from varsel._inputs.prior import Prior
from varsel._inputs.response import read_response
from varsel._posterior.candidates import Candidates
from varsel._posterior.noise import Noise
from varsel._posterior.observation import Observation
from varsel._posterior.part import Part
from varsel._posterior.priors import PartPrior, part_prior
from varsel._posterior.problem import Problem
from varsel._terms.dictionary import PLAIN_SHARE, Dictionary
from varsel._types import MEAN, PARTS, VARIANCE, VectorLike

_DEFAULT_PRIOR = Prior()

# Says which columns are candidates and which are kept, in each part.
Choice: TypeAlias = Callable[[Sequence[Columns], Options], Sequence[Candidates]]


def _columns(
    predictors: Predictors, observation: Observation, options: Options, index: int
) -> Columns:
    threads, centre = resolve_threads(options.n_threads), options.intercepts[index]
    moments = predictors.moments(index, observation.given.counts, options.missing, threads)
    design, standardize = predictors.designs[index], bool(options.standardize)
    return Columns(design, moments, observation.rows, centre, standardize, threads)


def observe(
    predictors: Predictors, y: VectorLike, sample_weight: VectorLike | None, options: Options
) -> Observation:
    """The observation model, with warnings of whatever in the data does not suit it."""
    if options.variance != "any" and not predictors.is_shared:
        raise InputError(
            "{argument}={value!r} takes no separate Z.",
            'Leave Z out, or use {arg:variance="any"}.',
            argument="variance",
            value=options.variance,
        )
    given = read_response(
        y, sample_weight, predictors.n_rows, options.weight_type, options.censored, options.codes
    )
    warn_if_reordered(
        predictors.row_labels, y=y, sample_weight=sample_weight, random=options.random
    )
    observation = Observation(given, Noise.from_option(options.noise), options.intercepts)
    check_response(observation)
    check_response_codes(observation.tally)
    check_weights(observation, lambda: _columns(predictors, observation, options, MEAN))
    return observation


def _priors(predictors: Predictors, observation: Observation, options: Options) -> list[PartPrior]:
    size = 1.0
    if not options.intercepts[MEAN]:  # then "standardised" means of unit mean square
        size = float(np.sqrt(np.average(observation.response**2, weights=observation.counts)))
    units = (size if options.standardize else 1 / observation.scaling.scale, 1.0)
    prior, intercepts = options.prior or _DEFAULT_PRIOR, options.intercepts
    return [
        part_prior(prior, index, design.schema, intercepts[index], units[index])
        for index, design in enumerate(predictors.designs)
    ]


def assemble(
    predictors: Predictors,
    observation: Observation,
    options: Options,
    choose: Choice = build_candidates,
) -> Problem:
    if predictors.is_shared and not options.follows_paper:
        options = confine_variance(observation, options)

    def source(index: int) -> tuple[Pool, Dictionary | None]:
        columns = _columns(predictors, observation, options, index)
        if options.terms == "linear":
            return Pool(columns), None
        dictionary = Dictionary(columns, observation.counts, options.terms)
        return Pool(dictionary), dictionary

    first = source(MEAN)
    second = first if predictors.is_shared else source(VARIANCE)
    pools, dictionaries = (first[0], second[0]), (first[1], second[1])
    priors = _priors(predictors, observation, options)
    candidates = choose([pool.columns for pool in pools], options)
    for own in candidates if options.terms != "linear" else ():
        own.open_up(PLAIN_SHARE)
    mean, variance = map(Part, PARTS, pools, priors, candidates, dictionaries)
    within_mean, laplace = options.variance == "within-mean", options.variance_update == "laplace"
    return Problem(observation, (mean, variance), within_mean, laplace)


def build_problem(
    predictors: Predictors,
    y: VectorLike,
    sample_weight: VectorLike | None,
    options: Options,
    choose: Choice = build_candidates,
) -> Problem:
    return assemble(predictors, observe(predictors, y, sample_weight, options), options, choose)
