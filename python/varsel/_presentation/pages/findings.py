"""What a search found, in plain sentences."""

from typing import NamedTuple

import numpy as np

from varsel._messages import abridge
from varsel._presentation import narrative
from varsel._presentation.curves import extremes
from varsel._presentation.pages import phrases
from varsel._presentation.pages.common import MOST_FINDINGS
from varsel._presentation.pages.phrases import Slope, count, number
from varsel._presentation.selection import few_rows
from varsel._report import Block, Bullets
from varsel._results.assessment import HELD_OUT_LEVEL, HeldOut, Observations
from varsel._results.newdata import NewRows
from varsel._results.selection import BaseSelection
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE
from varsel._uncertainty.effects import LEAST_PROBABILITY
from varsel._uncertainty.signals import COVERAGE

_NOT_CAUSES = "These effects are associations, and need not be causes."


class _Finding(NamedTuple):
    """One effect on one part."""

    columns: list[int]
    """The columns that may have it, the most probable first."""
    probability: float
    selected: int | None
    """The column that stands for it in the best model."""
    is_group: bool = False
    """Whether its columns enter together, rather than one instead of another."""


def _findings(selection: BaseSelection, part: int) -> list[_Finding]:
    """A finding for each credible set, and for each selected column that no set accounts for."""
    left = dict(selection._record.stand_ins[part])
    sets = [credible for credible in selection.credible_sets if credible.part == PART_NAMES[part]]
    in_sets = {column for credible in sets for column in credible.columns.tolist()}
    findings, inclusion = [], selection._inclusion(part)
    for credible in sets:
        columns = credible.columns.tolist()
        is_group = len(columns) > 1 and credible.probabilities.sum() > credible.coverage + 1e-6
        proxies = (c for c in left if c not in in_sets and not left[c].keys().isdisjoint(columns))
        members = [*(c for c in columns if c in left), *proxies][: None if is_group else 1]
        left = {column: shares for column, shares in left.items() if column not in members}
        findings.append(_Finding(columns, credible.inclusion, next(iter(members), None), is_group))
    findings += [_Finding([column], float(inclusion[column]), column) for column in left]
    linear = selection._estimate.parts[part]
    terms = list(
        zip(linear.term_columns(selection._context.schemas[part]), linear.mean[1:], strict=True)
    )

    def rank(finding: _Finding) -> tuple[float, float]:
        """The surest first, and among those the largest, by their standardised coefficients."""
        size = sum(value**2 for columns, value in terms if finding.selected in columns)
        return -round(finding.probability, 2), -size

    return sorted(findings, key=rank)


def _curved_size(selection: BaseSelection, part: int, column: int, read: NewRows | None) -> str:
    schema = selection._context.schemas[part]
    if read is None or column in schema.levels:
        return "It acts through curves or products, so no one number gives its size."
    values, (least, most) = extremes(selection, read, part, column)
    first, second = phrases.numbers(values, np.ptp(values))
    quantity, change = "the mean", f"{number(most - least)} higher"
    if part == VARIANCE:
        quantity, change = "the residual standard deviation", f"{number(most / least)} times that"
    return (
        f"It acts through curves or products. On average, {quantity} is low where "
        f"{schema.column_name(column)} is {first}, and {change} where it is {second}."
    )


def _size(selection: BaseSelection, part: int, column: int, read: NewRows | None) -> str:
    """The size of a selected column's effect in the best model."""
    context, estimate = selection._context, selection._estimate
    schema, linear = context.schemas[part], estimate.parts[part]
    rows = [row for row, columns in enumerate(linear.term_columns(schema)) if column in columns]
    if rows[-1] >= len(linear.terms):
        return _curved_size(selection, part, column, read)
    values = context.coefficients(estimate, part)[0][1:][rows]
    if len(rows) > 1:
        levels = [0, *(schema.indicators[term][1] for term in linear.terms[rows].tolist())]
        values = np.append(0, values)
        low, high = (schema.levels[column][levels[at]] for at in (values.argmin(), values.argmax()))
        if part == MEAN:
            return f"The mean is highest for {high}, and {number(np.ptp(values))} lower for {low}."
        ratio = number(np.exp(np.ptp(values) / 2))
        return f"The residual standard deviation is {ratio} times as large for {high} as for {low}."
    (row,) = rows
    ends = None if linear.ranges is None else tuple(linear.ranges[:, row])
    slope = Slope(int(linear.terms[row]), values[0], selection.best._std(part)[1 + row], ends)
    return phrases.size_sentence(schema, part, slope)


def _bullet(
    selection: BaseSelection, part: int, finding: _Finding, read: NewRows | None
) -> tuple[str, str]:
    columns, chance, selected, is_group = finding
    schema, names = selection._context.schemas[part], selection._context.names(part, columns)
    subject, sentences = names[0], []
    if place := phrases.locus(schema, columns):
        subject = f"A locus on {place}"
    elif is_group:
        subject = f"A group of columns ({abridge(names)})"
    elif len(names) > 1:
        subject = f"{names[0]} or a column that is correlated with it"
    verb = "moves" if chance >= COVERAGE else "probably moves"
    verb = verb if chance >= LEAST_PROBABILITY else "may move"
    if len(names) > 1 and not is_group:
        candidates = count(len(names), "variant" if place else "column")
        sentences.append(f"Its credible set has {candidates}, led by {names[0]}.")
    if selected is None:
        sentences.append("It is not in the best model, so it has no estimate.")
    elif not is_group:
        sentences.append(_size(selection, part, selected, read))
    claim = f" {verb} the {PART_NAMES[part]} (probability {phrases.probability(chance)})."
    return subject, " ".join([claim, *sentences])


def _tally(findings: list[_Finding]) -> str:
    n_doubtful = sum(finding.probability < COVERAGE for finding in findings)
    counts = (len(findings) - n_doubtful, "clear effect"), (n_doubtful, "less certain effect")
    return " and ".join(count(size, noun) for size, noun in counts if size) or "no effect"


def _opening(selection: BaseSelection, found: list[list[_Finding]]) -> str:
    context, kept = selection._context, selection._kept(MEAN)
    columns = np.setdiff1d(context.columns(MEAN), kept)
    searched = count(len(columns), phrases.column_noun(context.schemas[MEAN], columns))
    if not context.is_shared:
        searched += f" (and {len(context.columns(VARIANCE)):,} for the variance)"
    if n_kept := len(set(kept)) + len(selection._kept(VARIANCE)) * (not context.is_shared):
        searched += f", beside {count(n_kept, 'covariate')} kept in the model,"
    variance = f", and {_tally(found[VARIANCE])} on its variance."
    if not selection._record.inclusions[VARIANCE].any():
        variance = ". Its variance was not searched."
    mean, caveat = _tally(found[MEAN]), ""
    if selection.background_share and not found[MEAN]:
        mean, caveat = "no effect of any single column", " The columns may still act together."
    elif not any(found):
        caveat = " Effects too small for these rows to show are not ruled out."
    return (
        f"A search of {searched} in {count(context.n_samples, 'row')} found {mean} on the mean of "
        f"{phrases.response(context)}{variance}{caveat}"
    )


def _held_out(measures: HeldOut) -> str:
    accuracy = f"explain {measures.r2:.0%} of the variance"
    if measures.r2 <= 0:
        accuracy = "are no better than the overall mean"
    return (
        f"In {measures.folds}-fold cross-validation of the whole search, the predictions for "
        f"held-out rows {accuracy} (R² {number(measures.r2)}, root mean squared error "
        f"{number(measures.rmse)}), and {measures.coverage:.1%} of those rows lie within their "
        f"{HELD_OUT_LEVEL:.0%} prediction intervals."
    )


def describe_findings(
    selection: BaseSelection, rows: Observations, held_out: HeldOut | None
) -> list[Block]:
    context, estimate = selection._context, selection._estimate
    has_curves = any(linear.derived for linear in estimate.parts)
    read = (
        selection._reader.read(rows.X, rows.Z, PARTS) if has_curves and rows.X is not None else None
    )
    found, bullets = [_findings(selection, part) for part in PARTS], []
    for part, findings in enumerate(found):
        bullets += [_bullet(selection, part, finding, read) for finding in findings[:MOST_FINDINGS]]
        if rest := findings[MOST_FINDINGS:]:
            names = abridge(context.names(part, [finding.columns[0] for finding in rest]))
            lead = count(len(rest), "more effect")
            bullets.append((lead, f" on the {PART_NAMES[part]}: {names}. See the tables below."))
    explained = selection._record.best.explained if len(selection.mean_support) else None
    shares = narrative.shares(explained, selection._effects)
    if explained is not None and selection._kept(MEAN):
        shares[0] = shares[0].removesuffix(".") + ", with the kept covariates."
    caveats = [_NOT_CAUSES, *phrases.scale_sentences(context)] * any(found)
    return [
        _opening(selection, found),
        Bullets(bullets),
        " ".join([*caveats, *shares, *few_rows(selection)]),
        _held_out(held_out) if held_out else "",
    ]
