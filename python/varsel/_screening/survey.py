"""The scans of one batch of fitted responses, and all that follows from their tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from varsel._design.columns import Columns
from varsel._inputs.options import Options
from varsel._screening.batch import Batch
from varsel._screening.collector import Collector, Spans
from varsel._screening.findings import Findings, Inspector
from varsel._screening.found import Found
from varsel._screening.given import gather_columns
from varsel._screening.hit_columns import HitColumns
from varsel._screening.hit_notes import additivity_notes, explanation_notes
from varsel._screening.inflation import inflated_parts
from varsel._screening.interactions.exposure import Exposure
from varsel._screening.interactions.nulls import interaction_nulls
from varsel._screening.panel import Panel
from varsel._screening.peaks import Peaks, find_peaks
from varsel._screening.pvalues import SIGNIFICANT, SMALLEST_PVALUE
from varsel._screening.refine import Units
from varsel._screening.responses import Observed, ResponseToScreen
from varsel._screening.scan import Scan
from varsel._types import INTERACTION, MEAN, PART_OF_TEST, PARTS, VARIANCE, Flags, Floats


def _all_terms(scan: Scan, parts: Sequence[int]) -> Flags:
    """The flags by which a scan tests all its terms in some parts, of shape (2, n_terms)."""
    return np.array([[part in parts] for part in PARTS]).repeat(scan.schema.n_terms, axis=1)


@dataclass(frozen=True, eq=False)
class Survey:
    batch: Batch
    units: Units
    scans: Sequence[Scan]
    """That of X, and that of a separate Z."""
    exposure: Exposure | None

    @property
    def _columns(self) -> tuple[Columns, Columns]:
        return self.scans[0].columns, self.scans[-1].columns

    def _beside_mean(self, spans: Spans, found: Sequence[Sequence[Found]]) -> Floats:
        """For the responses whose overall tests are both significant, the variance's overall
        p-value once the effect of the mean's leading column is taken out. It is NaN for the
        others. `spans` are those of the variance."""
        result, scan = np.full(len(found[MEAN]), np.nan), self.scans[-1]
        pvalues = np.array([[scores.overall.pvalue for scores in found[part]] for part in PARTS])
        if (chosen := np.flatnonzero(pvalues.max(axis=0) < SIGNIFICANT)).size:
            leads = [found[MEAN][at].overall.lead or 0 for at in chosen.tolist()]
            batch = self.batch.without_effects(chosen, gather_columns(self.scans[0].design, leads))
            collector = Collector(spans.take(chosen), SMALLEST_PVALUE if spans.windows else None)
            batch.scan([(scan, collector, _all_terms(scan, [VARIANCE]))], self.units.take(chosen))
            again = scan.found(VARIANCE, collector, scan.always)
            result[chosen] = [scores.overall.pvalue for scores in again]
        return result

    def _is_inflated(
        self, panel: Panel, found: Sequence[Sequence[Found]]
    ) -> list[tuple[bool, ...]]:
        """`Verdicts.is_inflated` for each response."""
        if (nulls := self.batch.nulls) is None:
            return [()] * len(found[MEAN])
        counts, designs = self.scans[0].counts, [columns.design for columns in self._columns]
        result = inflated_parts(nulls, panel, counts, found, designs)
        if self.exposure is None:
            return result
        further = inflated_parts(
            interaction_nulls(nulls, self.exposure), panel, counts, found, designs
        )
        return [first + second for first, second in zip(result, further, strict=True)]

    def _with_peaks(
        self, findings: Sequence[Findings], columns: Sequence[HitColumns]
    ) -> list[Findings]:
        """The findings with their peaks, and with the notes on the leads of those. `columns` are
        by part."""
        given = [self.batch.independent_null(at)[0].given.mean for at in range(len(findings))]
        peaks: list[list[Peaks]] = []
        for kind, found in enumerate(zip(*(one.found for one in findings), strict=True)):
            peaks.append(
                find_peaks(columns[PART_OF_TEST[kind]], list(zip(found, given, strict=True)))
            )
        result = [
            one._replace(peaks=of_response)
            for one, of_response in zip(findings, zip(*peaks, strict=True), strict=True)
        ]
        hits = [(one.found[MEAN], one.peaks[MEAN]) for one in result]
        on_additivity = additivity_notes(columns[MEAN], self.batch, hits)
        for one, notes in zip(result, on_additivity, strict=True):
            one.notes.extend(notes)
            if self.exposure is not None and one.variance_left is not None:
                variance = one.found[VARIANCE], one.peaks[VARIANCE], one.variance_left
                one.notes.extend(
                    explanation_notes(self.scans[-1].schema, self.exposure.name, *variance)
                )
        return result

    def findings(
        self,
        responses: Sequence[ResponseToScreen],
        observed: Sequence[Observed],
        panel: Panel,
        options: Options,
        max_pvalue: float | None,
    ) -> list[Findings]:
        windows, runs = [response.window for response in responses], []
        for scan in self.scans:
            collector = Collector(
                Spans.of(windows, scan.schema, scan.always), max_pvalue, self.exposure
            )
            runs.append((scan, collector, _all_terms(scan, scan.parts)))
        self.batch.scan(runs, self.units)
        by_part, found = (runs[0][:2], runs[-1][:2]), []
        for kind in (*PARTS, INTERACTION) if self.exposure else PARTS:
            scan, collector = by_part[PART_OF_TEST[kind]]
            found.append(list(scan.found(kind, collector, scan.always)))

        scan, collector = by_part[VARIANCE]
        variance_left = scan.variance_left(collector) if self.exposure else repeat(None)
        beside_mean = np.full(len(responses), np.nan)
        if windows[0] is not None:
            beside_mean = self._beside_mean(collector.spans, found)
        is_inflated, result = self._is_inflated(panel, found), []
        inspector = Inspector(self.batch, self._columns, options.chooses_transform)
        rows = zip(
            observed, zip(*found, strict=True), beside_mean.tolist(), is_inflated, strict=True
        )
        for at, (row, left) in enumerate(zip(rows, variance_left, strict=False)):
            one = inspector.conclude(at, *row, left, responses[at].remarks)
            result.append(one if max_pvalue is None else one.hits(max_pvalue, len(self.scans) == 1))
        columns = [HitColumns(scan.design, collector.values) for scan, collector, _ in runs]
        return self._with_peaks(result, [columns[0], columns[-1]])
