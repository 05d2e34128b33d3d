"""What is to be said of the leading columns of a screen's peaks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import log10

import numpy as np

from varsel._inputs.schema import Schema
from varsel._messages import Message
from varsel._notes import Note
from varsel._screening.adjustment import Standardised, inner, reciprocal
from varsel._screening.batch import Batch
from varsel._screening.found import Found
from varsel._screening.hit_columns import HitColumns
from varsel._screening.independent import IndependentNull
from varsel._screening.models import fit_models
from varsel._screening.peaks import Peaks
from varsel._screening.pvalues import LEADING, SIGNIFICANT, as_pvalues, deviates_of, is_below
from varsel._screening.refit import FEW_ROWS, effective_rows
from varsel._types import Floats, Indices

# So many of the highest peaks are looked at.
_MOST_PEAKS = 10
# An effect is far from additive if the middle of the column's range is further than this share of
# the whole effect from halfway, and the deviate of that bend is above the second.
_LARGEST_SAG, _BEND_DEVIATE = 0.25, 3.3


def _bends(null: IndependentNull, responses: Indices, columns: Floats) -> tuple[Floats, Floats]:
    """From a parabola in each of m standardised columns: the share of its whole rise that it has in
    the middle of the column's range, and the deviate of its bend over that of its slope."""
    counts, curved = null.counts, np.stack([columns, columns**2], axis=1)
    vectors, transform = null.given.mean.enter(curved)
    start = null.least_squares.take(responses)
    fits = fit_models(start, null.given, null.models.is_piled[responses], vectors).mean
    effects = inner(vectors, ((start.residuals - fits.residuals) * counts)[:, None])
    squares = fits.mean_scores() ** 2 * counts / (1 - fits.leverage).clip(1e-6)
    sandwich = np.maximum(inner(vectors**2, squares[:, None]), 1)
    of_slope, of_bend = (abs(effects) / np.sqrt(sandwich)).T
    slope, bend = inner(transform, effects[:, None]).T
    low, high = columns.min(axis=1), columns.max(axis=1)
    rise = slope + bend * (low + high)
    has_rows = effective_rows(vectors[:, 1], counts) >= FEW_ROWS
    middle = 0.5 - bend * (high - low) / 4 * np.sign(rise) * reciprocal(abs(rise))
    return middle, of_bend * reciprocal(of_slope) * has_rows


def _additivity_note(schema: Schema, term: int, values: Floats, middle: float) -> Note:
    shape = "it follows a curve"
    if np.nanmin(values) >= 0 and 1 < np.nanmax(values) <= 2 and np.nanmin(values) < 0.5:
        shape = f"the allele that it counts is nearly {'dominant' if middle > 0.5 else 'recessive'}"
        if abs(middle - 0.5) > 0.5 + _LARGEST_SAG:
            shape = "the heterozygotes lie beyond both kinds of homozygote"
    problem = (
        "The effect of {column} on the mean is far from additive: {shape}. Its estimate is the "
        "slope of the best straight line."
    )
    return Note("additivity", Message.of(problem, shape=shape, **schema.subjects(term)))


def additivity_notes(
    columns: HitColumns, batch: Batch, hits: Sequence[tuple[Found, Peaks]]
) -> list[list[Note]]:
    """For each response, from its tests of the mean. The deviate of a bend is scaled from that of
    the column's own test, which allows for related rows."""
    schema, result, by_null = columns.schema, [list[Note]() for _ in hits], defaultdict(list)
    for response, (found, peaks) in enumerate(hits):
        if not peaks.columns.size:
            continue
        for column in peaks.lead_columns[:_MOST_PEAKS].tolist():
            if (term := schema.place(column)) not in schema.levels:
                null, place = batch.independent_null(response)
                by_null[null].append((response, place, term, found.height_of(column)))
    terms = np.unique([term for leads in by_null.values() for _, _, term, _ in leads])
    gathered = columns.gather(terms)
    for null, leads in by_null.items():
        responses, places, of_leads, heights = map(np.array, zip(*leads, strict=True))
        values = gathered[terms.searchsorted(of_leads)]
        middles, ratios = _bends(null, places, Standardised.of(values, null.counts).columns)
        is_bent = ratios * deviates_of(heights) > _BEND_DEVIATE
        for at in np.flatnonzero(is_bent & (abs(middles - 0.5) > _LARGEST_SAG)).tolist():
            note = _additivity_note(schema, int(of_leads[at]), values[at], middles[at])
            result[responses[at]].append(note)
    return result


def explanation_notes(
    schema: Schema, exposure: str, found: Found, peaks: Peaks, left: Found
) -> Iterator[Note]:
    """Whether each hit in the variance remains once its interaction is in the mean."""
    leads = peaks.lead_columns
    for column in leads[np.isin(leads, left.held)][:_MOST_PEAKS].tolist():
        before, after = heights = np.array([tests.height_of(column) for tests in (found, left)])
        verdict = "is much weaker" if is_below(after, LEADING) else "goes away"
        if after > min(before / 2, log10(found.n_entering / SIGNIFICANT)):
            verdict = "remains"
        problem = (
            "The effect of {column} on the variance (p = {before:.2g}) {verdict} once its "
            "interaction with {exposure!r} is in the model (p = {after:.2g})."
        )
        yield Note(
            "interaction",
            Message.of(
                problem,
                verdict=verdict,
                exposure=exposure,
                before=float(as_pvalues(heights)[0]),
                after=float(as_pvalues(heights)[1]),
                **schema.subjects(schema.place(column)),
            ),
        )
