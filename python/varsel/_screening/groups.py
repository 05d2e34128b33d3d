"""The scores of groups and of categorical columns, whose terms enter together."""

from collections.abc import Iterator, Sequence

import numpy as np

from varsel._design.base import GATHER_ELEMENTS, Design
from varsel._design.columns import new_references
from varsel._inputs.schema import Schema
from varsel._screening.hits import Hits
from varsel._screening.null import Null
from varsel._screening.pvalues import group_pvalue
from varsel._screening.terms import ESTIMATE, PVALUE, Scorer, Terms, as_scores
from varsel._search.blocks import block_updates
from varsel._types import Floats, Indices


def _varying(schema: Schema, null: Null, terms: Terms) -> Indices:
    """The positions of the terms that are of use on a response's rows."""
    usable, own = terms.spread > 0, terms.term.astype(np.intp)
    if null.rows is not None and schema.levels:
        means = np.zeros(schema.n_terms)
        means[own] = terms.mean
        usable &= ~np.isin(own, new_references(schema, means))
    return np.flatnonzero(usable)


def _scores(scorer: Scorer, null: Null, part: int, terms: Terms, columns: Floats) -> Floats:
    """The scores of one group's terms."""
    if len(columns) == 1:
        return scorer.exact(null, part, terms, columns)
    curvature, gradient, _ = null.probes[part]
    prior = scorer.prior(null, part, terms)
    update = block_updates(columns @ gradient, (columns * curvature) @ columns.T, *prior)
    found = np.full(len(columns), group_pvalue(null, part, columns))
    return as_scores(null, part, terms, np.array(np.broadcast_arrays(*update)), found)


def score_groups(
    scorer: Scorer, part: int, design: Design, shared: Terms, groups: Sequence[Sequence[int]]
) -> Iterator[Hits]:
    """The scores of each group's columns, for each response. A categorical column has the estimate
    of its second level."""
    schema = design.schema
    count = max(GATHER_ELEMENTS // (max(map(len, groups), default=1) * design.n_rows), 1)
    for start in range(0, len(groups), count):
        batch = [np.array(group, dtype=np.intp) for group in groups[start : start + count]]
        edges = np.cumsum(list(map(len, batch)))[:-1]
        for group, values in zip(
            batch, np.split(design.gather(np.concatenate(batch)), edges), strict=True
        ):
            for response, null in enumerate(scorer.nulls):
                terms = scorer.terms_for(null, shared.take(group), values)
                if not (kept := _varying(schema, null, terms)).size:
                    continue
                terms = terms.take(kept)
                by_term = _scores(scorer, null, part, terms, terms.standardise(values[kept], null))
                owners = np.array([schema.column_of(term) for term in group[kept].tolist()])
                columns, firsts = np.unique(owners, return_index=True)
                scores = by_term[:, firsts]
                scores[ESTIMATE:PVALUE, group[kept][firsts] != columns] = 0
                yield Hits(response, part, columns, scores)
