"""The sentences of a summary."""

from collections.abc import Iterable
from math import acosh, exp, log

from varsel._inputs.schema import Schema
from varsel._messages import abridge
from varsel._notes import Note
from varsel._posterior.effects import Effects
from varsel._results.context import Context

NORMAL_95 = 1.959964  # standard deviations to either end of a 95% interval
# Rows are few if they cannot show a smaller ratio of variances than this.
_LARGE_RATIO = 5.0


def _kinds(schema: Schema) -> str:
    n_variants = int(schema.is_variant.sum())
    n_numeric = schema.n_columns - n_variants - len(schema.levels)
    factors = [
        f"{schema.column_name(c)}: {len(levels)} levels" for c, levels in schema.levels.items()
    ]
    kinds = [
        *[f"{n_numeric} numeric"] * (n_numeric > 0),
        *[f"{len(factors)} categorical ({abridge(factors)})"] * bool(factors),
        *[f"{n_variants} variants"] * (n_variants > 0),
    ]
    return ", ".join(kinds) or "none"


def columns_read(context: Context) -> str:
    mean, variance = (
        _kinds(schema.within(context.columns(part)) if context.has_window(part) else schema)
        for part, schema in enumerate(context.schemas)
    )
    return f"Columns: {mean}." + f"  For the variance: {variance}." * (not context.is_shared)


def response_read(context: Context) -> list[str]:
    sentences = []
    if (transform := context.transform) is not None:
        sentences.append(f"The coefficients are for {transform.formula}, and predictions for y.")
    if context.limits is None or any(abs(limit) < float("inf") for limit in context.limits):
        sentences.append("The response is censored, and the results describe its true value.")
    if context.has_precisions:
        sentences.append("The variance is that of a row of weight 1.")
    return sentences


def shares(explained: float | None, effects: Effects | None) -> list[str]:
    sentences = (
        []
        if explained is None
        else [f"The terms of the mean explain {explained:.0%} of the variance."]
    )
    if effects and effects.background_share:
        sentences.append(
            f"A background explains {effects.background_share:.0%}: many small effects spread over "
            "all columns, or something that similar rows share."
        )
    if effects and effects.has_random:
        source = (
            abridge([labels.name for labels in effects.labels if labels.name != "random"])
            or "a label"
        )
        source = (
            f"rows with the same {source.removeprefix('a ')}" if effects.labels else "related rows"
        )
        source += " and related rows" * bool(effects.labels and effects.relatives)
        sentences.append(f"Random effects explain {effects.random_share:.0%}: what {source} share.")
    return sentences


def few_rows(n_free: float, n_candidates: int, has_variance: bool) -> list[str]:
    """A sentence if so many residual degrees of freedom can show only large effects.

    A column is selected about when it adds 2 to the log likelihood beyond its cost in the model
    prior. For n rows, a mean effect adds -n/2·log(1 - R²), and a two-level factor with the variance
    ratio r adds n/2·log cosh(log(r)/2).
    """
    needed = min(2 * (log(max(n_candidates, 1)) + 2) / max(n_free, 1), 3)
    if not n_candidates or (ratio := exp(2 * acosh(exp(needed)))) < _LARGE_RATIO:
        return []
    variance = f", or to change the variance {ratio:.0f}-fold" * has_variance
    return [
        "The rows are too few to decide on any but large effects. To be selected, a column needs "
        f"to explain about {1 - exp(-needed):.0%} of what the others leave{variance}."
    ]


def note_lines(notes: Iterable[Note]) -> list[str]:
    return [f"Note: {note}" for note in notes]
