"""The scan of responses whose rows are related, a chromosome at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import ceil
from typing import NamedTuple

import numpy as np

from varsel._covariance import lanczos
from varsel._covariance.covariance import CovarianceFamily
from varsel._covariance.effects import BackgroundEffect, GenomeEffect, RandomEffect
from varsel._covariance.kinship import Kinship
from varsel._covariance.passes import Iteration, finish, together
from varsel._design.base import PASS_ELEMENTS
from varsel._pipeline.analysis import Analysis
from varsel._posterior.noise import Noise
from varsel._posterior.regression import LinearModel, ascend_ratios, fit_ratios
from varsel._screening.adjustment import Standardised
from varsel._screening.batch import Batch, Described, describe, joined
from varsel._screening.chromosomes import ChromosomeMap, ChromosomeSection
from varsel._screening.collector import Collector
from varsel._screening.given import Covariates
from varsel._screening.independent import IndependentNull
from varsel._screening.mixed import MixedNull
from varsel._screening.mixed_reader import MixedReader
from varsel._screening.null import Nulls
from varsel._screening.panel import Panel
from varsel._screening.part_test import Check, PartTest, largest_error
from varsel._screening.refine import Units
from varsel._screening.refit import powers
from varsel._screening.responses import Observed
from varsel._screening.scan import Scan
from varsel._screening.working import WorkingModels
from varsel._types import PARTS, Flags, Floats, Indices

# The variances are fitted until a step promises less than this, or in an approximation, that.
_RATIO_TOLERANCE, _ROUGH_TOLERANCE = 1e-6, 1e-2
# An approximate background is checked on so many columns.
_CHECKED_COLUMNS = 48
# A chromosome has at least this share of the probes and the sample, and all of them if x'Px would
# otherwise be in error by more than this.
_LEAST_SHARE, _MOST_SHARED_ERROR = 1 / 20, 0.1
# Yet its probes have this many rows together. Their error in the ratio then moves a deviate by
# about √(2 / rows), or 0.01.
_PROBED_ROWS = 20_000
# A response holds about so many vectors over the rows, and so many more for each given term.
_VECTORS, _VECTORS_PER_TERM = 20, 6


class Related(NamedTuple):
    """One response, with the random effects that it was fitted with."""

    working: WorkingModels
    effects: Sequence[RandomEffect]

    @classmethod
    def of(
        cls, analysis: Analysis, observed: Observed, covariates: Covariates, noise: Noise
    ) -> "Related":
        return cls(WorkingModels.of(analysis.fitted, observed, covariates, noise), analysis.effects)

    @property
    def n_values(self) -> int:
        """About how many numbers it holds while it is scanned."""
        n_terms, n_rows = self.working.mean.basis.shape
        in_vectors = n_rows * (_VECTORS + _VECTORS_PER_TERM * n_terms)
        return in_vectors + 4 * self.working.whole.covariance.n_values

    @property
    def approximated(self) -> BackgroundEffect | None:
        last = self.effects[-1]
        return last if isinstance(last, BackgroundEffect) and not last.is_exact else None

    @property
    def has_background(self) -> bool:
        return isinstance(self.effects[-1], BackgroundEffect | GenomeEffect)

    @property
    def kind(self) -> tuple[object, ...]:
        """What is equal for responses that can share a scan."""
        return self.has_background, self.approximated and id(self.approximated.component)

    def family(self, code: int, panel: Panel) -> CovarianceFamily:
        """Its exact effects, with one chromosome left out of a background."""
        *components, last = (effect.component for effect in self.effects)
        if isinstance(effect := self.effects[-1], BackgroundEffect):
            last = panel.background_without(effect, code)
        elif isinstance(effect, GenomeEffect) and panel.study:
            last = (panel.study.background(self.working.rows, code) or effect).component
        return CovarianceFamily([*components, last], is_reused=True)


def _starts(working: WorkingModels) -> Iterator[tuple[LinearModel, Floats | None]]:
    """Each part's model, and the variances from which its fit starts."""
    return zip(working.models, (working.whole.covariance.variances, None), strict=True)


def _exact_nulls(
    responses: Sequence[Related], section: ChromosomeSection, panel: Panel
) -> list[MixedNull]:
    families: dict[bytes, CovarianceFamily] = {}

    def null(response: Related) -> MixedNull:
        if (rows := response.working.rows.given_counts.tobytes()) not in families:
            families[rows] = response.family(section.code, panel)
        starts = _starts(response.working)
        fits = (fit_ratios(model, families[rows], at, _RATIO_TOLERANCE) for model, at in starts)
        return MixedNull(response.working, list(map(PartTest.exact, fits)))

    return list(map(null, responses))


def _checks(
    responses: Sequence[Related],
    kinship: Kinship,
    whole: Kinship,
    section: ChromosomeSection,
    share: float,
) -> Iteration[list[Check]]:
    """The checks of each response's two parts, with this share of the usual probes and sample. The
    `kinship` that is left of the `whole` is approximated so as to suit the first response."""
    working, effects = responses[0]
    mean, variance = working.models
    starts = np.vstack([mean.response, variance.response, mean.basis])
    n_probes = max(
        round(share * lanczos.PROBES), min(ceil(_PROBED_ROWS / whole.n_rows), lanczos.PROBES)
    )
    background = yield from lanczos.approximate(kinship, starts, n_probes=n_probes)
    family = CovarianceFamily([*(effect.component for effect in effects[:-1]), background])
    terms = np.intersect1d(section.tested_origins(), whole.terms)
    terms = terms if len(terms) else kinship.terms
    places = np.linspace(0, len(terms), 2 * round(share * _CHECKED_COLUMNS) + 1)[1::2]
    sample = kinship.columns.gather(np.unique(terms[places.astype(np.intp)]).tolist())

    def check(model: LinearModel, start: Floats | None) -> Iteration[Check]:
        regression = yield from ascend_ratios(model, family, start, _ROUGH_TOLERANCE)
        return (yield from Check.of(model, regression, sample))

    checks = (check(*pair) for models, _ in responses for pair in _starts(models))
    return (yield from together(checks))


def _approximate_nulls(
    responses: Sequence[Related],
    whole: Kinship,
    places: ChromosomeMap,
    sections: list[ChromosomeSection],
    share: float,
) -> Iterator[list[MixedNull]]:
    """The responses' nulls for each section in turn. As many sections as memory allows share their
    passes, and between them the probes and the sample. Where that proves too rough, each gets its
    own."""
    width = share * (lanczos.PROBES + len(PARTS) * len(responses) * _CHECKED_COLUMNS)
    count = max(int(PASS_ELEMENTS / (width * whole.n_rows)), 1)
    for start in range(0, len(sections), count):
        some = sections[start : start + count]
        kinships = [whole.without(places.left_out(section.code, whole.terms)) for section in some]
        pairs = zip(kinships, some, strict=True)
        by_section = finish(
            together(_checks(responses, K, whole, section, share) for K, section in pairs)
        )
        by_model = list(map(list, zip(*by_section, strict=True)))
        if share < 1 and max(map(largest_error, by_model)) > _MOST_SHARED_ERROR:
            del by_section, by_model
            yield from _approximate_nulls(responses, whole, places, sections[start:], 1.0)
            return
        for kinship, checks in zip(kinships, by_section, strict=True):
            tests = map(
                partial(Check.test, is_left_out=kinship.n_terms < whole.n_terms), checks, by_model
            )
            yield [MixedNull(working, [next(tests), next(tests)]) for working, _ in responses]


def _within(section: ChromosomeSection, scan: Scan, is_wanted: Flags) -> Flags:
    """Which of the wanted terms of a scan, of shape (2, n_terms), a section tests."""
    return is_wanted & np.array([section.is_tested[part] for part in scan.parts])


def _as_nulls(members: Sequence[MixedNull]) -> Nulls:
    return Nulls.of(members, list(np.arange(len(members))[:, None]), MixedReader(members))


@dataclass(frozen=True, eq=False)
class RelatedBatch(Batch):
    responses: Sequence[Related]
    """All of one `kind`."""
    panel: Panel
    scans: Sequence[Scan]
    """The scans of X, and of a separate Z."""

    @cached_property
    def described(self) -> Described:
        result = joined([describe(working.errors) for working, _ in self.responses])
        models = [working for working, _ in self.responses]
        left = np.array([np.mean(working.mean.response**2) for working in models])
        result.explained[0] = (1 - left).clip(0) * (result.n_given[0] > 0)
        dof = np.where([working.is_normal for working in models], np.inf, result.dof)
        return result._replace(dof=dof, left=left)

    @cached_property
    def nulls(self) -> Nulls | None:
        if self.responses[0].has_background:
            return None
        section = ChromosomeSection.whole([self.scans[0].schema, self.scans[-1].schema])
        return _as_nulls(_exact_nulls(self.responses, section, self.panel))

    def _by_section(
        self, runs: Sequence[tuple[Scan, Collector, Flags]]
    ) -> Iterator[tuple[ChromosomeSection, Nulls]]:
        schemas = [self.scans[0].schema, self.scans[-1].schema]
        approximated = self.responses[0].approximated
        if self.nulls is not None:
            yield ChromosomeSection.whole(schemas), self.nulls
            return
        assert self.panel.map is not None
        groups = [
            [terms for terms, parts in scan.listed.items() if part in parts]
            for scan in self.scans
            for part in scan.parts
        ]
        sections = [
            section
            for section in self.panel.map.sections(schemas, groups)
            if any(
                scan.is_any_tested(_within(section, scan, is_tested)) for scan, _, is_tested in runs
            )
        ]
        by_section: Iterator[list[MixedNull]]
        if approximated is None:
            by_section = (_exact_nulls(self.responses, section, self.panel) for section in sections)
        else:
            share = max(1 / max(len(sections), 1), _LEAST_SHARE)
            by_section = _approximate_nulls(
                self.responses, approximated.kinship, self.panel.map, sections, share
            )
        for section in sections:
            yield section, _as_nulls(next(by_section))

    def scan(self, runs: Sequence[tuple[Scan, Collector, Flags]], units: Units) -> None:
        for section, nulls in self._by_section(runs):
            for scan, collector, is_wanted in runs:
                if scan.is_any_tested(is_tested := _within(section, scan, is_wanted)):
                    scan.run(nulls, units, collector, is_tested)
            del nulls  # before the next are made

    def independent_null(self, response: int) -> tuple[IndependentNull, int]:
        return self.responses[response].working.errors, 0

    def without_effects(self, responses: Indices, values: Sequence[Floats]) -> Batch:
        result = []
        for response, terms in zip(responses.tolist(), values, strict=True):
            working, effects = self.responses[response]
            counts = working.errors.counts
            columns = powers(Standardised.of(terms, counts).columns[None], counts)
            result.append(Related(working.without_effects(columns), effects))
        return RelatedBatch(result, self.panel, self.scans)
