"""From a specification and its data to the `Problem` that the updates and the searches work on."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from varsel._design.columns import Columns
from varsel._design.predictors import NO_COUNTS, Memory
from varsel._errors import InputError
from varsel._inputs.groups import group_terms
from varsel._inputs.options import MAX_TERMS, Options
from varsel._inputs.prior import Bernoulli, Prior, per_term
from varsel._pipeline.data import Data
from varsel._posterior.candidates import Candidates
from varsel._posterior.observation import Observation
from varsel._posterior.part import Part
from varsel._posterior.priors import LearnedScale, PartPrior, part_prior
from varsel._posterior.problem import Problem
from varsel._posterior.specification import PartModel, Specification
from varsel._terms.basis import KeptBasis
from varsel._terms.dictionary import Dictionary
from varsel._terms.matrix import TermMatrix
from varsel._terms.pool import Pool
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE, Floats

_DEFAULT_PRIOR = Prior()


def search_candidates(
    columns: Sequence[Columns], kept: Sequence[Sequence[int]], options: Options
) -> list[Candidates]:
    """Return each part's candidates: the units that the options let a search add or remove, given
    that the `kept` terms are always in."""
    mean, variance = columns
    groups = [group_terms(options.groups, mean.schema, "groups")] * 2
    if options.variance_groups is not None or variance is not mean:
        groups[VARIANCE] = group_terms(options.variance_groups, variance.schema, "variance_groups")
    result = []
    for part, part_columns in enumerate(columns):
        is_open = part == MEAN or options.variance != "constant"
        prior: str | Floats
        if isinstance(options.model_prior, Bernoulli):
            name = PART_NAMES[part]
            prior = per_term(
                getattr(options.model_prior, name), part_columns.schema, f"Bernoulli's {name}"
            )
        else:
            prior = options.model_prior
        candidates = Candidates.of(
            part_columns.usable & is_open,
            groups[part],
            kept[part],
            prior,
            holds_variance=part == MEAN and options.variance == "within-mean",
            has_derived=options.terms != "linear",
            levels_off=not options.follows_paper,
        )
        result.append(candidates)
    return result


def _fixed_terms(index: int, model: PartModel, matrix: TermMatrix) -> list[int]:
    """The numbers of a part's terms, less the stored ones that cannot vary."""
    stored, name = np.array(model.terms, dtype=np.intp), "XZ"[index]
    terms = stored[matrix.stored.usable[stored]].tolist()
    if len(terms) > MAX_TERMS:
        raise InputError(
            "{argument} has {count} columns, and a fit with all of them is limited to {limit}.",
            "Use varsel.select to choose among them.",
            argument=name,
            count=len(terms),
            limit=MAX_TERMS,
        )
    if matrix.dictionary is not None:
        terms += sorted(map(matrix.dictionary.number, model.derived))
    if not terms and not model.has_intercept:
        raise InputError(
            "{argument} has no column other than zeros.", "Use {arg:intercept=True}.", argument=name
        )
    return terms


def _priors(specification: Specification, data: Data, observation: Observation) -> list[PartPrior]:
    likelihood, intercepts, size = observation.likelihood, specification.intercepts, 1.0
    if not intercepts[MEAN]:  # then "standardised" means of unit mean square
        size = float(np.sqrt(np.average(likelihood.response**2, weights=likelihood.counts)))
    units = (size if specification.standardize else 1 / observation.scaling.scale, 1.0)
    prior = specification.prior or _DEFAULT_PRIOR

    def of_parts() -> list[PartPrior]:
        return [
            part_prior(prior, index, design.schema, intercepts[index], units[index])
            for index, design in enumerate(data.predictors.designs)
        ]

    return [
        *data.predictors.of_batch.get(("priors", units, intercepts, prior), NO_COUNTS, of_parts)
    ]


def _adjusting(prior: LearnedScale, basis: KeptBasis, observation: Observation) -> LearnedScale:
    """Return the mean's prior with the kept terms not shrunk. The candidates' prior variance then
    refers to the response adjusted for those terms, so that their effects change no selection."""
    left = basis.left_share(observation.likelihood.response, observation.likelihood.counts)
    return LearnedScale(prior.intercept, prior.shape, prior.scale * left, len(basis.vectors))


def _term_matrices(
    specification: Specification, data: Data, counts: Floats, kind: str
) -> list[TermMatrix]:
    """Return the matrix of terms of each part. Where the variance has the columns of X, both are
    the same object."""
    has_derived = kind != "linear" or any(part.derived for part in specification.parts)

    def matrix(index: int) -> TermMatrix:
        columns = data.columns(index, specification)
        return TermMatrix(columns, Dictionary(columns, counts, kind) if has_derived else None)

    first = matrix(MEAN)
    return [first, first if data.predictors.is_shared else matrix(VARIANCE)]


def _search_space(
    matrices: list[TermMatrix], specification: Specification, data: Data, search: Options
) -> tuple[list[Candidates], dict[int, KeptBasis]]:
    """Return each part's candidates, and the bases of the kept terms that are adjusted for exactly.
    Neither depends on the response."""
    kept = [part.terms for part in specification.parts]
    candidates, bases = search_candidates([m.stored for m in matrices], kept, search), {}
    if search.follows_paper:
        return candidates, {}
    if matrices[MEAN] is matrices[VARIANCE] and search.model_prior == "ebic":
        candidates[VARIANCE] = candidates[VARIANCE].favouring(candidates[MEAN].kept)
    for index, matrix in enumerate(matrices):
        if candidates[index].kept:
            basis = data.kept_basis(index, specification, candidates[index].kept)
            # Otherwise only their prior leaves anything of the rows.
            if basis.rank + 1 < matrix.stored.n_rows:
                bases[index] = basis
    return candidates, bases


def assemble(
    specification: Specification, data: Data, observation: Observation, search: Options | None
) -> Problem:
    """Return the problem in which every model has the specification's terms. `search` has the
    options of a search for more, or is None for a plain fit."""
    counts, is_shared = observation.likelihood.counts, data.predictors.is_shared
    matrices = _term_matrices(specification, data, counts, search.terms if search else "linear")
    priors = _priors(specification, data, observation)
    if search is None:
        terms = list(map(_fixed_terms, PARTS, specification.parts, matrices))
        candidates = list(map(Candidates.fixed, (matrix.n_terms for matrix in matrices), terms))
    else:
        find = partial(_search_space, matrices, specification, data, search)
        # Derived terms add to the candidates, which are then a response's own.
        memory = data.predictors.of_batch if search.terms == "linear" else Memory()
        candidates, bases = memory.get(("search", search.variance), data.response.counts, find)
        for index, basis in bases.items():
            if isinstance(prior := priors[index], LearnedScale):
                shares = partial(data.kept_shares, index, specification, basis)
                matrices[index].adjust(index, basis, shares)
                priors[index] = _adjusting(prior, basis, observation) if index == MEAN else prior

    first = Pool(matrices[MEAN])
    pools = first, first if is_shared else Pool(matrices[VARIANCE])
    mean, variance = map(Part, PARTS, pools, priors, candidates)
    within_mean = search is not None and search.variance == "within-mean"
    laplace = specification.variance_update == "laplace"
    as_published = laplace or (search is not None and search.follows_paper)
    return Problem(observation.likelihood, (mean, variance), within_mean, laplace, as_published)
