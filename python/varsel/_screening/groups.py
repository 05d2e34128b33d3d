"""The scores of groups and of categorical columns, whose terms enter together."""

from collections.abc import Iterator, Sequence

import numpy as np

from varsel._design.base import GATHER_ELEMENTS, Design
from varsel._design.columns import new_references
from varsel._inputs.schema import Schema
from varsel._screening.hits import Hits
from varsel._screening.independent import IndependentNull
from varsel._screening.null import Null, Setting
from varsel._screening.terms import ESTIMATE, NEG_LOG10, Scorer, Terms, as_scores
from varsel._search.blocks import block_updates
from varsel._types import Floats, Indices


def _varying(schema: Schema, setting: Setting, terms: Terms) -> Indices:
    """The positions of the terms that are of use on a response's rows."""
    usable, own = terms.spread > 0, terms.term.astype(np.intp)
    if setting.rows is not None and schema.levels:
        means = np.zeros(schema.n_terms)
        means[own] = terms.mean
        usable &= ~np.isin(own, new_references(schema, means))
    return np.flatnonzero(usable)


def _scores(scorer: Scorer, null: Null, part: int, terms: Terms, values: Floats) -> Floats:
    """The scores of one group's terms."""
    setting = null.setting
    columns, prior = terms.standardise(values, setting), scorer.prior(setting, part, terms)
    if len(columns) == 1 and isinstance(null, IndependentNull):  # as if it were a single column
        gains, tests = null.gains(part, columns, prior), null.test_columns(columns, terms.reach)
        return as_scores(setting, part, terms, gains, tests[part], null.tests[part].dof)
    gradient, curvature, joint, size = null.test_group(part, columns)
    gain = block_updates(gradient, curvature, *prior).gain
    factor = terms.inverse * setting.units[part]
    rows = gain, joint.estimates * factor, joint.errors * factor, joint.neg_log10_pvalue(size)
    return np.array(np.broadcast_arrays(*rows))


def score_groups(
    scorer: Scorer,
    nulls: Sequence[Null],
    part: int,
    design: Design,
    shared: Terms,
    groups: Sequence[Sequence[int]],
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
            for response, null in enumerate(nulls):
                terms = scorer.terms_for(null.setting, shared.take(group), values)
                if not (kept := _varying(schema, null.setting, terms)).size:
                    continue
                by_term = _scores(scorer, null, part, terms.take(kept), values[kept])
                owners = np.array([schema.column_of(term) for term in group[kept].tolist()])
                columns, firsts = np.unique(owners, return_index=True)
                scores = by_term[:, firsts]
                scores[ESTIMATE:NEG_LOG10, group[kept][firsts] != columns] = 0
                yield Hits(response, part, columns, scores, is_group=True)
