"""From the options about columns to the candidates of each part."""

import numpy as np

from varsel._inputs.groups import group_terms
from varsel._inputs.options import MAX_TERMS, MODEL_PRIORS, check_choice
from varsel._inputs.prior import Bernoulli, per_term
from varsel._posterior.problem import Problem
from varsel._search.candidates import Candidates
from varsel._types import MEAN, PART_NAMES, VARIANCE, ColumnsLike, Floats, GroupsLike


def build_candidates(
    problem: Problem,
    variance: str,
    model_prior: str | Bernoulli,
    kept: dict[str, ColumnsLike | None],
    groups: GroupsLike | None,
    variance_groups: GroupsLike | None,
) -> tuple[Candidates, Candidates]:
    """`kept` holds the mean's columns, then the variance's, each under its argument's name."""
    if not isinstance(model_prior, Bernoulli):
        check_choice("model_prior", model_prior, MODEL_PRIORS, "or a varsel.Bernoulli")
    mean, other = (pool.columns for pool in problem.pools)
    mean_groups = group_terms(groups, mean.schema, "groups")
    if variance_groups is None and other is mean:
        term_groups = mean_groups, mean_groups
    else:
        term_groups = mean_groups, group_terms(variance_groups, other.schema, "variance_groups")

    result = []
    for part, (argument, columns) in enumerate(kept.items()):
        schema, usable = (mean, other)[part].schema, (mean, other)[part].usable
        terms = schema.terms_of(() if columns is None else schema.locate(columns, argument))
        if len(terms) > MAX_TERMS:
            raise ValueError(f"{argument} has {len(terms)} columns. The limit is {MAX_TERMS}.")
        if part == VARIANCE and variance == "constant":
            if terms:
                raise ValueError(f'{argument} needs a variance model. Use variance="any".')
            usable = np.zeros_like(usable)
        prior: str | Floats
        if isinstance(model_prior, Bernoulli):
            name = PART_NAMES[part]
            prior = per_term(getattr(model_prior, name), schema, f"Bernoulli's {name}")
        else:
            prior = model_prior
        holds_variance = part == MEAN and variance == "within-mean"
        result.append(Candidates(usable, term_groups[part], terms, prior, holds_variance))
    return result[MEAN], result[VARIANCE]
