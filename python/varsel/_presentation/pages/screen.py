"""The page of a screen."""

from typing import NamedTuple

import numpy as np

from varsel._drawing.pvalues import RankedTests
from varsel._messages import abridge
from varsel._presentation.pages import phrases
from varsel._presentation.pages.common import (
    ALLELES,
    MOST_FINDINGS,
    Page,
    as_block,
    figures,
    known_facts,
    narrowed,
)
from varsel._presentation.pages.phrases import Slope, count
from varsel._presentation.peaks import count_tests, peak_ranks, ranked_tests
from varsel._presentation.scores import score_table
from varsel._presentation.table import Field, Table
from varsel._report import Block, Bullets, Explanation, Pictures, Section
from varsel._results.scores import BaseScores
from varsel._screening.found import Found
from varsel._screening.pvalues import SIGNIFICANT, SMALLEST_PVALUE
from varsel._types import INTERACTION, MEAN, PART_NAMES, PART_OF_TEST, PARTS, VARIANCE, Indices

# Among fewer tests, most may well have an effect, and their median says nothing of inflation.
_LEAST_FOR_INFLATION = 1000
_ONE_AT_A_TIME = (
    "Each column was tested by itself, so one that is merely correlated with a cause can be "
    "significant too, and the sizes of the leading ones tend to be too large."
)
_INFLATED = (
    "The p-values cannot be taken at face value: most columns score higher than chance allows. The "
    "counts that follow are therefore too high, and no column is singled out here."
)
_PHANTOM = (
    "A column that is partly linked to a strong effect on the mean can seem to move the variance. "
    "A search with varsel's select fits both together, and tells them apart."
)
_TESTS = (
    "An estimate is the change in the mean, or in the log variance, for one more unit of the "
    "column, and SE is its standard error. A q-value is the least false discovery rate at which "
    "the column would be reported."
)
_INTERACTIONS = (
    "That of an interaction is the change in the column's slope for one more unit of the exposure, "
    "or from its first level to its second."
)
_METHOD = (
    "Two-sided score tests, with q-values by Benjamini and Hochberg's method. A leading column is "
    "refitted, so that each part's test allows for its effect on the other."
)
_PEAKS = (
    "Each row is the leading column of one of the highest peaks. A peak is a clump of significant "
    "columns that are correlated with its lead. It may hold more than one effect."
)
_CAPTIONS = {
    "manhattan": "Each column's p-value for the mean (upwards) and for the variance (downwards). "
    "The highest peaks beyond Bonferroni's threshold are named after their leading columns.",
    "qq": "The p-values against those expected if no column had an effect. Points that leave the "
    "diagonal only at the far end suggest real effects. Among many columns with few effects, the "
    "genomic inflation λ should be near 1.",
}


class _TestedPart(NamedTuple):
    """The tests of the mean, of the variance or of the interactions."""

    scores: BaseScores
    kind: int
    tests: RankedTests
    peaks: list[Indices]

    @property
    def part(self) -> int:
        return PART_OF_TEST[self.kind]

    @property
    def found(self) -> Found:
        return self.scores._found[self.kind]

    @property
    def title(self) -> str:
        if self.kind == INTERACTION:
            return f"interaction with {self.scores._record.exposure}"
        return PART_NAMES[self.kind]

    def columns(self, ranks: Indices) -> Indices:
        return self.scores._context.columns(self.part)[self.tests.columns[ranks]]

    def table(self, ranks: Indices) -> Table:
        rows = self.found.held.searchsorted(self.columns(ranks))
        table = dict(score_table(self.scores, self.kind, rows.tolist()))
        for key, heading in (("estimate", "estimate"), ("sd", "SE")):
            table[key] = Field(list(map(phrases.number, table[key].values)), heading, "")
        return table

    @property
    def n_significant(self) -> int:
        return sum(map(len, self.peaks))

    def noun(self, ranks: Indices | None = None) -> str:
        """What to call the columns of some ranks, or else all that are not given."""
        context, columns = self.scores._context, None if ranks is None else self.columns(ranks)
        if columns is None or not len(columns):
            columns = np.setdiff1d(context.columns(self.part), self.found.given)
        return phrases.column_noun(context.schemas[self.part], columns)


def _pvalue(value: float) -> str:
    return f"p {'<' if value <= SMALLEST_PVALUE else '='} {value:.2g}"


def _opening(mean: _TestedPart) -> str:
    scores, context = mean.scores, mean.scores._context
    model, n_tests = context.specification.covariance, count_tests(scores, MEAN)
    tested = count(n_tests, mean.noun())
    tested += f" (and {count_tests(scores, VARIANCE):,} for the variance)" * (not context.is_shared)
    adjusted_for = [
        *[count(len(scores._found[MEAN].given), "covariate")]
        * (len(scores._found[MEAN].given) > 0),
        *["a background of many small effects"] * model.has_background,
        *["the random effects that rows share"] * model.has_random,
    ]
    text = (
        f"A screen of {tested} in {count(context.n_samples, 'row')} looked "
        f"for effects on the mean and on the variance of {phrases.response(context)}"
        + f", allowing for {phrases.in_a_row(adjusted_for)}" * bool(adjusted_for)
        + "."
    )
    if scores.max_pvalue is not None:
        text += f" Only those with a p-value of at most {scores.max_pvalue:g} were kept"
        is_cut = scores.max_pvalue < SIGNIFICANT / max(
            min(n_tests, count_tests(scores, VARIANCE)), 1
        )
        text += ", so more may be significant than are counted here" * is_cut + "."
    return text


def _tally(tested: _TestedPart) -> str:
    n_significant, name = tested.n_significant, tested.title
    noun, verb = tested.noun(np.arange(n_significant)), "are" if n_significant > 1 else "is"
    peaks = f", in {count(len(tested.peaks), 'peak')}" * (len(tested.peaks) < n_significant)
    text, limit = f"For the {name}, {count(n_significant, noun)} {verb} ", tested.scores.max_pvalue
    if limit is not None and limit < tested.tests.bonferroni:  # nothing is known of the others
        return f"{text}at or below p = {limit:g}{peaks}."
    text += (
        f"significant at {SIGNIFICANT:.0%} after Bonferroni's correction "
        f"(p < {tested.tests.bonferroni:.2g}){peaks}."
    )
    qvalues = tested.found.qvalue
    if (n_found := np.count_nonzero(qvalues <= SIGNIFICANT)) > n_significant:
        least = "at least " * (tested.scores.max_pvalue is not None)
        text += f" A false discovery rate of {SIGNIFICANT:.0%} admits {least}{n_found:,}."
    if limit is not None and tested.scores._context.window is None:  # then it saw only the hits
        return text
    overall = _pvalue(tested.found.overall.pvalue)
    return f"{text} The test of all {tested.noun()}s together gives {overall}."


def _bullet(tested: _TestedPart, peak: Indices) -> tuple[str, str]:
    schema, columns = tested.scores._context.schemas[tested.part], tested.columns(peak)
    found, lead = tested.found, int(columns[0])
    row, name = found.held.searchsorted(lead), schema.column_name(lead)
    subject = f"A locus on {place}" if (place := phrases.locus(schema, [lead])) else name
    verb = "has an" if tested.kind == INTERACTION else "is associated with the"
    text = f" {verb} {tested.title} ({_pvalue(found.pvalue[row])})."
    if len(peak) > 1:
        text += f" Its peak has {count(len(peak), f'significant {tested.noun(peak)}')}."
    # Of more than two levels, only one has its estimate here.
    if tested.kind != INTERACTION and len(schema.levels.get(lead, ())) <= 2:
        slope = Slope(lead, found.estimate[row], found.std[row])
        text += f" {phrases.size_sentence(schema, tested.part, slope)}"
    return subject, text


def _findings(parts: list[_TestedPart]) -> list[Block]:
    blocks: list[Block] = [_opening(parts[MEAN])]
    if any(parts[MEAN].scores._record.verdicts.is_inflated):
        return [*blocks, _INFLATED, *map(_tally, parts)]
    for tested in parts:
        bullets = [_bullet(tested, peak) for peak in tested.peaks[:MOST_FINDINGS]]
        if rest := tested.peaks[MOST_FINDINGS:]:
            leads = tested.columns(np.array([peak[0] for peak in rest]))
            names = abridge(tested.scores._context.names(tested.part, leads))
            bullets.append((f"{len(rest):,} more", f", in order of significance: {names}."))
        blocks += [_tally(tested), Bullets(bullets)]
    scores, context, caveats = parts[MEAN].scores, parts[MEAN].scores._context, []
    if count_tests(scores, MEAN) >= _LEAST_FOR_INFLATION and context.window is None:
        caveats.append(
            f"The genomic inflation λ is {scores.mean_inflation:.2f} for the mean and "
            f"{scores.variance_inflation:.2f} for the variance."
        )
    if any(tested.peaks for tested in parts):
        caveats += [*phrases.scale_sentences(context), _ONE_AT_A_TIME]
    return [*blocks, " ".join([*caveats, *[_PHANTOM] * all(parts[part].peaks for part in PARTS)])]


def _peak_table(tested: _TestedPart, top: int) -> Table:
    peaks = tested.peaks[:top]
    table = tested.table(np.array([peak[0] for peak in peaks]))
    sizes = Field(list(map(len, peaks)), "in peak", ",d")
    return narrowed({**table, "size": sizes}, ["gain", "qvalue"])


def screen_page(scores: BaseScores, pictures: Pictures, top: int = 10) -> Page:
    context, parts = scores._context, []
    for kind in range(len(scores._found)):
        tests = ranked_tests(scores, kind)
        parts.append(_TestedPart(scores, kind, tests, peak_ranks(scores, kind, tests)))
    peaks: list[Block] = []
    if any(len(tested.peaks) < tested.n_significant for tested in parts):
        peaks += [as_block(_peak_table(tested, top)) for tested in parts if tested.peaks]
        peaks.append(Explanation(_PEAKS))
    leading: list[Block] = [
        as_block(narrowed(tested.table(np.arange(min(top, len(tested.tests.columns)))), ["gain"]))
        for tested in parts
        if len(tested.tests.columns)
    ]
    noise, *notes = map(str, scores.notes)
    meaning = (
        _TESTS
        + f" {_INTERACTIONS}" * (len(parts) > INTERACTION)
        + f" {ALLELES}" * any(schema.variants is not None for schema in context.schemas)
    )
    return Page(
        f"Screen of {context.response_name}" if context.response_name else "Screen of the columns",
        _findings(parts),
        [Section("Peaks", peaks)],
        notes,
        [
            Section("P-values", figures(pictures, _CAPTIONS)),
            Section("The smallest p-values", leading and [*leading, Explanation(meaning)]),
        ],
        known_facts(context) | {"Tests": [f"{_METHOD} {noise}"]},
    )
