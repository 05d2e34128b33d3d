"""The numbers of a screen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from varsel._design.columns import Columns
from varsel._design.moments import column_moments
from varsel._design.subset import take_columns
from varsel._inputs.schema import Schema
from varsel._notes import Note
from varsel._posterior.specification import Specification
from varsel._results.context import Context, Setting, count_imputed
from varsel._screening.findings import Findings, Verdicts, inflation_message, noise_note
from varsel._screening.found import Found
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE, Floats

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
    found: tuple[Found, Found]
    max_pvalue: float | None
    dof: float
    """The degrees of freedom of the noise under the given model."""
    pvalue_given_lead: float
    """The variance's overall p-value without the effect of the mean's lead, or NaN."""
    verdicts: Verdicts
    notes: tuple[Note, ...]
    means: tuple[Floats | None, Floats | None]
    """The training means of the held columns, where the schema lacks their frequencies."""


def _per_column(part: int, name: str) -> Any:
    def values(self: "BaseScores") -> Floats:
        found = self._found[part]
        if found.columns is None:
            return getattr(found, name)
        result = np.full(self._n_columns(part), np.nan)
        result[found.columns] = getattr(found, name)
        return result

    return property(values, doc=f"Each column's {_MEANINGS[name]} for the {PART_NAMES[part]}.")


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

    @property
    def _found(self) -> tuple[Found, Found]:
        return self._record.found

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
        if any(is_inflated := self._record.verdicts.is_inflated or ()):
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


def build_scores(
    columns: tuple[Columns, Columns],
    results: Sequence[Findings | Exception],
    max_pvalue: float | None,
) -> list[ScoresRecord | Exception]:
    """The records of what some responses found in these columns, which may be a window."""
    schemas, n_imputed = [part.schema for part in columns], count_imputed(*columns)

    @cache  # most responses share one
    def in_user_numbers(specification: Specification) -> Specification:
        mean, variance = (specification.parts[p].renumbered(schemas[p].origin) for p in PARTS)
        return replace(specification, parts=(mean, variance))

    def means(part: int, found: Found, counts: Floats) -> Floats | None:
        schema, design = schemas[part], columns[part].design
        has_all_rows = np.count_nonzero(counts) == columns[part].n_rows
        if schema.variants is None or (schema.origins is None and has_all_rows):
            return None
        places = schema.places(found.held)
        if has_all_rows or not len(places):
            return columns[part].moments.mean[places]
        held = take_columns(
            design, places, Schema(schema.n_columns, levels=schema.levels).take(places)
        )
        return column_moments(held, "X", counts, "mean", 1).mean[: len(places)]

    def record(findings: Findings) -> ScoresRecord:
        observed, (mean, variance) = findings.observed, findings.found
        setting = Setting(
            in_user_numbers(observed.specification),
            observed.scaling,
            float(observed.counts.sum()),
            n_imputed,
            observed.transform,
            frequencies=None,
        )
        return ScoresRecord(
            setting,
            findings.found,
            max_pvalue,
            findings.dof,
            findings.beside_mean,
            findings.verdicts,
            tuple(findings.notes),
            (means(MEAN, mean, observed.counts), means(VARIANCE, variance, observed.counts)),
        )

    return [result if isinstance(result, Exception) else record(result) for result in results]
