"""The numbers of a screen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import Any

import numpy as np

from varsel._design.columns import Columns
from varsel._design.moments import column_moments
from varsel._design.subset import take_columns
from varsel._inputs.schema import Schema
from varsel._inputs.variants import Calls
from varsel._inputs.windows import merged
from varsel._notes import Note
from varsel._posterior.specification import Specification
from varsel._results.context import Context, Setting, count_imputed
from varsel._screening.findings import Findings, Verdicts, inflation_message, noise_note
from varsel._screening.found import OTHER_HEIGHT, Found
from varsel._screening.joint import joint_heights
from varsel._screening.peaks import Peaks
from varsel._screening.pvalues import as_pvalues
from varsel._screening.screener import Screener
from varsel._types import (
    INTERACTION,
    MEAN,
    PART_OF_TEST,
    PARTS,
    TEST_NAMES,
    VARIANCE,
    Floats,
    Indices,
)

_MEANINGS = {
    "gain": "rise in the lower bound",
    "estimate": "coefficient",
    "std": "standard error",
    "pvalue": "p-value",
    "neg_log10_pvalue": "-log10 p-value",
    "qvalue": "q-value",
}


@dataclass(frozen=True, eq=False)
class ScoresRecord:
    """What the screen of one response leaves, as `records` has it for a fit and a search."""

    setting: Setting
    found: tuple[Found, ...]
    peaks: tuple[Peaks, ...]
    """For the mean and the variance, and for the interactions if they were tested."""
    variance_left: Found | None
    exposure: str | None
    max_pvalue: float | None
    dof: float
    """The degrees of freedom of the noise under the given model."""
    correlation: float
    """That between the statistics of the two parts, for a column without an effect."""
    pvalue_given_lead: float
    """The variance's overall p-value without the effect of the mean's lead, or NaN."""
    verdicts: Verdicts
    notes: tuple[Note, ...]
    calls: tuple[Calls | None, ...]
    """Those of each kind of test's held columns, where the schema has them for other rows."""


def _per_column(kind: int, name: str) -> Any:
    def values(self: "BaseScores") -> Floats:
        found = self._tests(kind)
        if found.columns is None:
            return getattr(found, name)
        result = np.full(self._n_columns(PART_OF_TEST[kind]), np.nan)
        result[found.columns] = getattr(found, name)
        return result

    return property(values, doc=f"Each column's {_MEANINGS[name]} for the {TEST_NAMES[kind]}.")


@dataclass(frozen=True, eq=False, repr=False)
class BaseScores:
    """The numbers of a `Scores`."""

    _context: Context
    _record: ScoresRecord

    mean_gain = _per_column(MEAN, "gain")
    mean_estimate = _per_column(MEAN, "estimate")
    mean_std = _per_column(MEAN, "std")
    mean_pvalue = _per_column(MEAN, "pvalue")
    mean_neg_log10_pvalue = _per_column(MEAN, "neg_log10_pvalue")
    mean_qvalue = _per_column(MEAN, "qvalue")
    variance_gain = _per_column(VARIANCE, "gain")
    variance_estimate = _per_column(VARIANCE, "estimate")
    variance_std = _per_column(VARIANCE, "std")
    variance_pvalue = _per_column(VARIANCE, "pvalue")
    variance_neg_log10_pvalue = _per_column(VARIANCE, "neg_log10_pvalue")
    variance_qvalue = _per_column(VARIANCE, "qvalue")
    interaction_estimate = _per_column(INTERACTION, "estimate")
    interaction_std = _per_column(INTERACTION, "std")
    interaction_pvalue = _per_column(INTERACTION, "pvalue")
    interaction_neg_log10_pvalue = _per_column(INTERACTION, "neg_log10_pvalue")
    interaction_qvalue = _per_column(INTERACTION, "qvalue")

    @property
    def _found(self) -> tuple[Found, ...]:
        return self._record.found

    def _tests(self, kind: int) -> Found:
        if kind >= len(self._found):
            raise AttributeError("No interaction was tested. Screen again with interaction=.")
        return self._found[kind]

    def _joint_heights(self, part: int, chosen: Any = slice(None)) -> Floats:
        """Those of the joint test, for some positions among the columns that a part holds."""
        found, other = self._found[part], self._found[1 - part]
        others = other.tested_heights if self.max_pvalue is None else found.table[OTHER_HEIGHT]
        return joint_heights(found.tested_heights[chosen], others[chosen], self._record.correlation)

    @property
    def joint_pvalue(self) -> Floats:
        """Each column's p-value of no effect on the mean and none on the variance.

        The statistic is the sum of the two tests' χ², and its tail allows for their correlation
        under skewed noise. A column that has only one of the tests gets that one's p-value. With
        ``max_pvalue`` it is NaN for a column that is a hit in neither part. It does not exist with
        a separate Z.
        """
        if not self._context.is_shared:
            raise AttributeError(
                "The joint test needs the same columns in both parts. Leave out Z."
            )
        result = np.full(self._n_columns(MEAN), np.nan)
        for part in PARTS[: 1 if self.max_pvalue is None else 2]:
            result[self._found[part].held] = as_pvalues(self._joint_heights(part))
        return result

    @property
    def max_pvalue(self) -> float | None:
        """The ``max_pvalue`` of `screen_many`, or None.

        Only the columns that reach it are held. Without ``windows``, the q-values then count the
        other p-values as 1.
        """
        return self._record.max_pvalue

    @property
    def notes(self) -> tuple[Note, ...]:
        """What bears on the tests. The first note says which law of the noise they took."""
        notes = [noise_note(self._record.dof), *self._record.notes]
        if any(is_inflated := self._record.verdicts.is_inflated):
            has_random = self._context.specification.covariance.has_random
            notes.append(Note("dependence", inflation_message(is_inflated, has_random)))
        return tuple(notes)

    @property
    def mean_inflation(self) -> float:
        """The genomic inflation λ of the mean's tests: their median χ² over that of no effect.

        It is near 1 if few columns have an effect, or are linked to one that has. It covers the
        columns that are not given, in the window if there is one. Where ``max_pvalue`` was used
        without ``windows``, it is that of about 2,000 evenly spaced columns.
        """
        return self._found[MEAN].inflation

    @property
    def variance_inflation(self) -> float:
        """The genomic inflation λ of the variance's tests, found as `mean_inflation` is."""
        return self._found[VARIANCE].inflation

    @property
    def mean_overall_pvalue(self) -> float:
        """The p-value of no effect on the mean of any column that is not given.

        It is the Cauchy combination of their p-values, which allows for their correlation. Where
        ``max_pvalue`` was used without ``windows``, it is Simes's test of the columns that are
        held, which is somewhat conservative.
        """
        return self._found[MEAN].overall.pvalue

    @property
    def variance_overall_pvalue(self) -> float:
        """The p-value of no effect on the variance, found as `mean_overall_pvalue` is."""
        return self._found[VARIANCE].overall.pvalue

    @property
    def interaction_overall_pvalue(self) -> float:
        """The p-value of no interaction of any column, found as `mean_overall_pvalue` is."""
        return self._tests(INTERACTION).overall.pvalue

    def _n_columns(self, part: int) -> int:
        return self._context.schemas[part].n_columns

    @property
    def mean_candidates(self) -> list[str]:
        """The name of every column of X: x0, x1, ... where the input had none."""
        return self._context.names(MEAN, range(self._n_columns(MEAN)))

    @property
    def variance_candidates(self) -> list[str]:
        """The name of every column of Z, or of X if there was no Z."""
        return self._context.names(VARIANCE, range(self._n_columns(VARIANCE)))

    @property
    def n_imputed(self) -> int:
        """How many missing predictor values were replaced by their column's mean."""
        return self._context.n_imputed


def _calls(columns: Columns, held: Sequence[Indices], counts: Floats) -> list[Calls | None]:
    """For some sets of held columns, the calls in the rows of one response. They are None where the
    schema of the whole matrix has them."""
    schema, moments = columns.schema, columns.moments
    has_all_rows = np.count_nonzero(counts) == columns.n_rows
    if schema.variants is None or (schema.origins is None and has_all_rows):
        return [None] * len(held)
    places = schema.places(wanted := reduce(merged, held))
    if has_all_rows or not len(places):
        means, gaps = moments.mean[places], moments.gaps[places]
    else:
        levels = Schema(schema.n_columns, levels=schema.levels).take(places)
        moments = column_moments(
            take_columns(columns.design, places, levels), "X", counts, "mean", 1
        )
        means, gaps = moments.mean[: len(places)], moments.gaps[: len(places)]
    calls = Calls(means / schema.variants.ploidies[places], gaps)
    return [
        calls if len(some) == len(wanted) else calls.take(wanted.searchsorted(some))
        for some in held
    ]


def build_scores(
    screener: Screener, results: Sequence[Findings | Exception], max_pvalue: float | None
) -> list[ScoresRecord | Exception]:
    """The records of what some responses found in a screener's columns, which may be a window."""
    columns = screener.columns
    schemas, n_imputed = [part.schema for part in columns], count_imputed(*columns)

    @cache  # most responses share one
    def in_user_numbers(specification: Specification) -> Specification:
        mean, variance = (specification.parts[p].renumbered(schemas[p].origin) for p in PARTS)
        return replace(specification, parts=(mean, variance))

    def calls(findings: Findings) -> tuple[Calls | None, ...]:
        by_kind = dict[int, Calls | None]()
        for design in dict.fromkeys(columns):
            kinds = [k for k in range(len(findings.found)) if columns[PART_OF_TEST[k]] is design]
            held = [findings.found[kind].held for kind in kinds]
            by_kind.update(zip(kinds, _calls(design, held, findings.observed.counts), strict=True))
        return tuple(by_kind[kind] for kind in sorted(by_kind))

    has_variants = any(schema.variants is not None for schema in schemas)

    def record(findings: Findings) -> ScoresRecord:
        observed = findings.observed
        setting = Setting(
            in_user_numbers(observed.specification),
            observed.scaling,
            float(observed.counts.sum()),
            n_imputed,
            observed.transform,
            calls=None,
        )
        return ScoresRecord(
            setting,
            findings.found,
            findings.peaks,
            findings.variance_left,
            screener.exposure.name if screener.exposure else None,
            max_pvalue,
            findings.dof,
            findings.correlation,
            findings.beside_mean,
            findings.verdicts,
            tuple(findings.notes),
            calls(findings) if has_variants else (None,) * len(findings.found),
        )

    return [result if isinstance(result, Exception) else record(result) for result in results]
