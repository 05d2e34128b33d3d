"""The scan of responses whose rows are related or censored, a chromosome at a time."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import starmap
from math import ceil
from typing import NamedTuple

import numpy as np

from varsel._covariance import lanczos
from varsel._covariance.covariance import CovarianceFamily
from varsel._covariance.effects import BackgroundEffect, RandomEffect
from varsel._covariance.kinship import Kinship
from varsel._covariance.passes import Iteration, finish, together
from varsel._pipeline.analysis import Analysis
from varsel._posterior.regression import LinearModel, ascend_ratios, fit_ratios
from varsel._screening.chromosomes import Section
from varsel._screening.hits import Hits
from varsel._screening.mixed import MixedNull, WorkingModels
from varsel._screening.null import Setting
from varsel._screening.panel import Panel
from varsel._screening.part_test import Check, PartTest, largest_error
from varsel._screening.scan import Found, Scan
from varsel._types import PARTS, Floats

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
# The vectors of a pass that chromosomes share hold about this many values.
_SHARED_VALUES = 2**22


class Related(NamedTuple):
    """One response, with the random effects that it was fitted beside."""

    working: WorkingModels
    effects: Sequence[RandomEffect]

    @classmethod
    def of(cls, analysis: Analysis, setting: Setting) -> "Related":
        return cls(WorkingModels.of(analysis.fitted, setting), analysis.effects)

    @property
    def kind(self) -> tuple[int, ...]:
        """What is equal for responses that can share a scan."""
        return tuple(id(effect.component) for effect in self.effects)

    @property
    def background(self) -> BackgroundEffect | None:
        return next((own for own in self.effects if isinstance(own, BackgroundEffect)), None)


def _starts(working: WorkingModels) -> Iterator[tuple[LinearModel, Floats | None]]:
    """Each part's model, and the variances from which its fit starts."""
    return zip(working.models, (working.whole.covariance.variances, None), strict=True)


def _exact_nulls(responses: Sequence[Related], section: Section, panel: Panel) -> list[MixedNull]:
    components = [effect.component for effect in responses[0].effects]
    if (background := responses[0].background) is not None and len(section.left_out):
        components[-1] = panel.background_without(background, section)
    family = CovarianceFamily(components, is_reused=True)

    def test(model: LinearModel, start: Floats | None) -> PartTest:
        return PartTest.exact(fit_ratios(model, family, start, _RATIO_TOLERANCE))

    return [MixedNull(own.setting, own, [*starmap(test, _starts(own))]) for own, _ in responses]


def _checks(
    responses: Sequence[Related], whole: Kinship, section: Section, share: float
) -> Iteration[list[Check]]:
    """Those of each response's two parts, with this share of the usual probes and sample. The
    background is approximated so as to be accurate for the first response."""
    working, effects = responses[0]
    kinship, (mean, variance) = whole.without(section.left_out), working.models
    starts = np.vstack([mean.response, variance.response, mean.basis])
    n_probes = max(
        round(share * lanczos.PROBES), min(ceil(_PROBED_ROWS / whole.n_rows), lanczos.PROBES)
    )
    background = yield from lanczos.approximate(kinship, starts, lanczos.ROUGH_ERROR, n_probes)
    family = CovarianceFamily([*(effect.component for effect in effects[:-1]), background])
    terms = np.intersect1d(section.tested_origins(), whole.terms)
    terms = terms if len(terms) else kinship.terms
    places = np.linspace(0, len(terms), 2 * round(share * _CHECKED_COLUMNS) + 1)[1::2]
    sample = kinship.columns.gather(np.unique(terms[places.astype(np.intp)]).tolist())

    def check(model: LinearModel, start: Floats | None) -> Iteration[Check]:
        regression = yield from ascend_ratios(model, family, start, _ROUGH_TOLERANCE)
        return (yield from Check.of(model, regression, sample))

    return (yield from together(check(*pair) for own, _ in responses for pair in _starts(own)))


def _approximate_nulls(
    responses: Sequence[Related], whole: Kinship, sections: list[Section], share: float
) -> Iterator[list[MixedNull]]:
    """For each section in turn. As many as memory allows share their passes, and between them the
    probes and the sample. Where that proves too rough, each gets its own."""
    width = share * (lanczos.PROBES + len(PARTS) * len(responses) * _CHECKED_COLUMNS)
    count = max(int(_SHARED_VALUES / (width * whole.n_rows)), 1)
    for start in range(0, len(sections), count):
        some = sections[start : start + count]
        by_section = finish(together(_checks(responses, whole, own, share) for own in some))
        by_model = list(map(list, zip(*by_section, strict=True)))
        if share < 1 and max(map(largest_error, by_model)) > _MOST_SHARED_ERROR:
            del by_section, by_model
            yield from _approximate_nulls(responses, whole, sections[start:], 1.0)
            return
        for section, checks in zip(some, by_section, strict=True):
            tests = map(
                partial(Check.test, is_left_out=len(section.left_out) > 0), checks, by_model
            )
            yield [MixedNull(own.setting, own, [next(tests), next(tests)]) for own, _ in responses]


def scan_related(
    responses: Sequence[Related],
    scans: Sequence[Scan],
    panel: Panel,
    max_pvalue: float | None,
) -> dict[int, list[Found]]:
    """For each part, what each response finds. They must be of one `kind`."""
    groups = {part: own for scan in scans for part, own in scan.groups.items()}
    schemas = [scans[0].design.schema, scans[-1].design.schema]
    sections = iter([Section.whole(schemas)])
    if (background := responses[0].background) is not None and panel.map is not None:
        by_part = [groups[part] for part in PARTS]
        sections = panel.map.sections(schemas, by_part, background.kinship.terms)
    tested = [own for own in sections if any(scan.tests_any(own.is_tested) for scan in scans)]
    by_section: Iterator[list[MixedNull]]
    if background is None or background.is_exact:
        by_section = (_exact_nulls(responses, section, panel) for section in tested)
    else:
        share = max(1 / max(len(tested), 1), _LEAST_SHARE)
        by_section = _approximate_nulls(responses, background.kinship, tested, share)
    hits: list[Hits] = []
    for section in tested:
        nulls = next(by_section)
        for scan in scans:
            if scan.tests_any(section.is_tested):
                hits += scan.mixed_hits(nulls, section.is_tested, max_pvalue)
        del nulls  # before the next are made
    collected = (scan.collect(hits, len(responses), max_pvalue) for scan in scans)
    return {part: own for found in collected for part, own in found.items()}
