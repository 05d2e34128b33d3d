"""What a screen finds for one response, and what it has to say of that."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from math import log10
from typing import NamedTuple

import numpy as np
import scipy

from varsel._design.columns import Columns
from varsel._diagnostics.artefacts import (
    LARGEST_OFFSET,
    MOST_FAR_SHARE,
    warn_of_mixture,
    warn_of_scale,
)
from varsel._errors import issue, warn
from varsel._messages import Message, listing
from varsel._notes import Note, caution
from varsel._screening.adjustment import Standardised, reciprocal
from varsel._screening.batch import Batch
from varsel._screening.fits import NEGLIGIBLE, Fits
from varsel._screening.found import HEIGHT, Found
from varsel._screening.given import gather_columns
from varsel._screening.peaks import Peaks
from varsel._screening.pvalues import LEADING, SIGNIFICANT, f_heights, is_below
from varsel._screening.refit import MANY_ROWS
from varsel._screening.responses import Observed, Remarks
from varsel._terms.transform import NormalScores
from varsel._types import INTERACTION, MEAN, PARTS, VARIANCE, Indices

# An overall p-value is clearly significant below this.
_CLEAR = 0.005
# Among many responses, this share may seem inflated by chance.
_INFLATED_SHARE = 0.05
# A hit is sure if its p-value is below this after Bonferroni's correction.
_SURE = 1e-3


class Verdicts(NamedTuple):
    """What is only worth a warning if more responses have it than chance allows."""

    is_inflated: tuple[bool, ...]
    """By kind of test. It is empty where the model allows for that, or the columns are too few."""
    rests_on_few: bool
    """Whether a hit in the mean has too few rows to be told from an effect on the variance."""


class Findings(NamedTuple):
    observed: Observed
    found: tuple[Found, ...]
    """The tests of the mean and of the variance, and of the interactions if there are any."""
    variance_left: Found | None
    """The tests of the variance's hits, with their interactions in the mean."""
    dof: float
    """The degrees of freedom of the noise under the given model."""
    correlation: float
    """That between the statistics of the two parts, for a column without an effect."""
    beside_mean: float
    """The variance's overall p-value without the effect of the mean's lead, or NaN."""
    verdicts: Verdicts
    notes: list[Note]
    peaks: tuple[Peaks, ...] = ()
    """Those of each of the `found`."""

    def hits(self, max_pvalue: float, is_shared: bool) -> "Findings":
        """The findings without the columns that do not reach a p-value. The two parts have the same
        columns if X `is_shared`."""
        others = [self.found[VARIANCE], self.found[MEAN]] if is_shared else []
        pairs = zip_longest(self.found, others)
        return self._replace(found=tuple(found.hits(max_pvalue, other) for found, other in pairs))


def noise_note(dof: float) -> Note:
    if dof == np.inf:
        return Note("noise", Message.of("The tests take the noise as normal."))
    problem = (
        "The tests take the noise as Student-t with {dof:g} degrees of freedom, so outliers count "
        "for less. A column with a large effect has the law that suits what it leaves."
    )
    return Note("noise", Message.of(problem, dof=dof))


def inflation_message(is_inflated: Sequence[bool], has_random: bool, where: str = "") -> Message:
    """The warning that the tests of the flagged parts are inflated. What inflates the mean's tests
    tends to inflate the variance's too."""
    if not (is_inflated[MEAN] or is_inflated[VARIANCE]):
        return Message.of(
            "Most interactions score higher than chance allows{where}, so their p-values are too "
            "small. Related rows do that if they share their response to the exposure.",
            "Give that as a random effect too: a label for each pair of a cluster and a level of "
            "the exposure, or the kinship times the product of the two rows' exposures.",
            where=where,
        )
    if not is_inflated[MEAN]:
        return Message.of(
            "Most columns score higher in the variance than chance allows{where}, so those "
            "p-values are too small. Groups of rows that differ in their noise do that.",
            "Give what tells the groups apart, such as principal components, as covariates.",
            where=where,
        )
    return Message.of(
        "Most columns score higher than chance allows{where}, so the p-values are too small. "
        "Related or clustered rows do that, and so do many small effects.",
        "Use {try:background=True}."
        + " If you know what the rows share, give it as {try:random=}." * (not has_random),
        where=where + ", in the mean and in the variance" * is_inflated[VARIANCE],
    )


def _few_rows_message(which: str) -> Message:
    return Message.of(
        "In the mean, {which} on so few rows that a larger variance in those rows could explain it "
        "as well. The association is likely to be real, but which part it moves is not clear.",
        which=which,
    )


def warn_of_study(verdicts: Sequence[Verdicts], has_random: bool) -> None:
    """Warn of what more responses show than chance allows, given the verdicts on all of them."""
    tested = [verdict.is_inflated for verdict in verdicts if verdict.is_inflated]
    counts = list(map(sum, zip(*tested, strict=True)))
    if any(is_inflated := [count > _INFLATED_SHARE * len(tested) for count in counts]):
        where = f" for {max(counts)} of {len(tested)} responses" * (len(tested) > 1)
        issue(inflation_message(is_inflated, has_random, where))
    count = sum(verdict.rests_on_few for verdict in verdicts)
    if count and scipy.special.bdtrc(count - 1, len(verdicts), _SURE) <= 1.001 * _SURE:
        where = f" for {count} of {len(verdicts)} responses" * (len(verdicts) > 1)
        issue(_few_rows_message(f"a hit{where} rests"))


def _sure_hits(found: Found) -> Indices:
    """The positions of the columns that are significant beyond doubt, after Bonferroni."""
    return (found.table[HEIGHT] > log10(found.n_tests / _SURE)).nonzero()[0]


def _resting_on_few(found: Found, hits: Indices, columns: Columns, total: float) -> list[str]:
    """The names of the hits that would not be significant with the degrees of freedom of their
    carriers, as in Welch's test. A column's moments tell about how many those are."""
    schema, moments = columns.schema, columns.moments
    places = schema.places(found.held[hits])
    mean, low, high, spread = (
        moment[places] for moment in (moments.mean, moments.low, moments.high, moments.spread)
    )
    dof = total * (np.minimum(mean - low, high - mean) * reciprocal(spread)) ** 2 - 1
    squares = scipy.special.ndtri(found.pvalue[hits] / 2) ** 2
    heights = f_heights(dof.clip(0) / (dof.clip(0) + squares), dof)
    is_weak = (heights < log10(found.n_tests / SIGNIFICANT)) & (dof < MANY_ROWS)
    return [schema.column_name(at) for at in places[is_weak].tolist() if at not in schema.levels]


def _moves_both(parts: Sequence[Found], hits: Sequence[Indices]) -> bool:
    """Whether a sure hit of one part has a small p-value in the other."""
    return any(
        np.isin(found.held[at], other.held[is_below(other.neg_log10_pvalue, LEADING)]).any()
        for found, at, other in zip(parts, hits, parts[::-1], strict=True)
        if len(at)
    )


def _has_larger_main_effect(found: Sequence[Found], hits: Indices) -> bool:
    """Whether one of some interactions that are hits has a higher test in either part."""
    columns, heights = found[INTERACTION].held[hits], found[INTERACTION].neg_log10_pvalue[hits]
    for main in found[:INTERACTION] if len(hits) else ():
        _, here, there = np.intersect1d(columns, main.held, True, return_indices=True)
        if (main.neg_log10_pvalue[there] > heights[here]).any():
            return True
    return False


def _warn_of_shadow() -> None:
    warn(
        "The effect on the variance goes away once the mean's leading column is given. A column "
        "that is partly linked to a strong effect on the mean seems to move the variance.",
        "See variance_pvalue_beside_mean in the overview, or use select, which fits both.",
    )


def _warn_of_interaction_scale(cause: str) -> None:
    caution(
        "scale",
        "A column with a larger main effect has an interaction, but {cause}, two main effects are "
        "enough to make one.",
        "Check that it shows on a scale of {arg:y} that you can defend.",
        cause=cause,
    )


def _warn_of_exact_fit() -> None:
    caution(
        "exact",
        "The given columns reproduce {argument} exactly, so nothing is left to test.",
        "Check that none of them was computed from it.",
        argument="y",
    )


def _warn_of_censored_tails() -> None:
    caution(
        "scale",
        "What lies beyond a limit is inferred from the law of the noise, which is not normal here. "
        "If it is skewed, the effects on the variance may be wrong.",
        "A {try:transform=} may make it symmetric.",
    )


@dataclass(frozen=True, eq=False)
class Inspector:
    """Looks over what the responses of a batch have found."""

    batch: Batch
    columns: tuple[Columns, Columns]
    chooses_transform: bool

    def _noise_given_lead(self, response: int, found: Sequence[Found]) -> Fits:
        """A large effect can pass for heavy tails, so this has the leading column in both parts."""
        null, place = self.batch.independent_null(response)
        part = min(PARTS, key=lambda part: np.nan_to_num(found[part].overall.lead_pvalue, nan=1))
        if (lead := found[part].overall.lead) is None:
            return null.models.mean.take(np.array([place]))
        (values,) = gather_columns(self.columns[part].design, [lead])
        return null.noise_given(place, Standardised.of(values, null.counts).columns)

    def _alarms(
        self, response: int, observed: Observed, found: Sequence[Found], hits: Sequence[Indices]
    ) -> Iterator[Callable[[], None]]:
        described = self.batch.described
        is_piled, far_share = described.is_piled[response], described.far_share[response]
        if described.left[response] < NEGLIGIBLE:
            yield _warn_of_exact_fit
        has_limits = observed.sides is not None and len(hits[VARIANCE]) > 0
        if is_piled and not observed.is_piled:
            yield warn_of_mixture
        elif far_share > MOST_FAR_SHARE or has_limits:
            noise = self._noise_given_lead(response, found)
            if noise.far_share[0] > MOST_FAR_SHARE:
                yield warn_of_mixture
            elif has_limits and noise.dof[0] < np.inf:
                yield _warn_of_censored_tails
        is_shared = self.columns[MEAN] is self.columns[VARIANCE]
        moves_both = is_shared and _moves_both(found[:INTERACTION], hits[:INTERACTION])
        may_be_scale = len(found) > INTERACTION and _has_larger_main_effect(
            found, hits[INTERACTION]
        )
        if (moves_both or may_be_scale) and (
            cause := self._doubt_of_scale(response, observed, found)
        ):
            if moves_both:
                yield partial(warn_of_scale, cause)
            if may_be_scale:
                yield partial(_warn_of_interaction_scale, cause)

    def _doubt_of_scale(self, response: int, observed: Observed, found: Sequence[Found]) -> str:
        """Why one effect may show as another on the scale of the tests, if there is a reason."""
        if isinstance(observed.transform, NormalScores):
            return "on the scale of ranks"
        if self.chooses_transform:
            return "unless the chosen transform is right"
        is_skewed = abs(self._noise_given_lead(response, found).offset[0]) > LARGEST_OFFSET
        return "under noise that is so skewed" * bool(is_skewed)

    def conclude(
        self,
        response: int,
        observed: Observed,
        found: tuple[Found, ...],
        beside_mean: float,
        is_inflated: tuple[bool, ...],
        variance_left: Found | None,
        remarks: Remarks,
    ) -> Findings:
        hits, names = list(map(_sure_hits, found)), []
        alarms = list(self._alarms(response, observed, found, hits))
        if beside_mean > SIGNIFICANT and found[VARIANCE].overall.pvalue < _CLEAR:
            alarms.append(_warn_of_shadow)
        for alarm in alarms:
            with remarks.listening():
                alarm()
        if len(hits[MEAN]):
            names = _resting_on_few(
                found[MEAN], hits[MEAN], self.columns[MEAN], observed.counts.sum()
            )
        if names:
            which = "the hits at {} rest" if len(names) > 1 else "the hit at {} rests"
            remarks.notes.append(Note("carriers", _few_rows_message(which.format(listing(names)))))
        verdicts = Verdicts(is_inflated, bool(names))
        described = self.batch.described
        dof, correlation = float(described.dof[response]), float(described.correlation[response])
        return Findings(
            observed, found, variance_left, dof, correlation, beside_mean, verdicts, remarks.notes
        )
