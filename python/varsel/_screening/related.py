"""The scan of responses whose rows are related or censored, a chromosome at a time."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from varsel._covariance import lanczos
from varsel._covariance.components import Component
from varsel._covariance.covariance import CovarianceFamily
from varsel._covariance.effects import BackgroundEffect, RandomEffect, background_without
from varsel._covariance.kinship import Kinship
from varsel._pipeline.analysis import Analysis
from varsel._screening.chromosomes import ChromosomeMap, Section
from varsel._screening.hits import Hits
from varsel._screening.mixed import MixedNull, WorkingModels
from varsel._screening.null import Setting
from varsel._screening.scan import Found, Scan
from varsel._types import MEAN, PARTS, Floats, Indices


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


def _approximated(working: WorkingModels, kinship: Kinship) -> Component:
    """The background, in a form that is accurate for this response's two working responses."""
    (mean, variance), V = working.models, working.whole.covariance
    starts = np.vstack([mean.response, variance.response, mean.basis])
    return lanczos.approximate(kinship, starts, V.variances[-1] * V.precision.mean())


def _sample(kinship: Kinship, tested: Indices, count: int) -> Floats:
    terms = np.intersect1d(tested, np.flatnonzero(kinship.columns.usable))
    terms = terms if len(terms) else kinship.terms
    return kinship.columns.gather(terms[:: -(-len(terms) // count)].tolist())


def _nulls(responses: Sequence[Related], section: Section) -> list[MixedNull]:
    first, background = responses[0], responses[0].background
    components = [effect.component for effect in first.effects]
    if background is not None and not background.is_exact:
        kinship = background.kinship.without(section.left_out)
        family = CovarianceFamily([*components[:-1], _approximated(first.working, kinship)])
        sample = partial(_sample, kinship, np.flatnonzero(section.is_tested[MEAN]))
        return [MixedNull.of(own.working, family, (kinship, sample)) for own in responses]
    if background is not None and len(section.left_out):
        components[-1] = background_without(background, section.left_out)
    family = CovarianceFamily(components, is_reused=True)
    return [MixedNull.of(own.working, family) for own in responses]


def scan_related(
    responses: Sequence[Related],
    scans: Sequence[Scan],
    chromosomes: ChromosomeMap,
    max_pvalue: float | None,
) -> dict[int, list[Found]]:
    """For each part, what each response finds. They must be of one `kind`."""
    groups = {part: own for scan in scans for part, own in scan.groups.items()}
    sections = iter([chromosomes.whole()])
    if responses[0].background is not None:
        sections = chromosomes.sections([groups[part] for part in PARTS])
    hits: list[Hits] = []
    for section in sections:
        if some := [scan for scan in scans if scan.tests_any(section.is_tested)]:
            nulls = _nulls(responses, section)
            for scan in some:
                hits += scan.mixed_hits(nulls, section.is_tested, max_pvalue)
    collected = (scan.collect(hits, len(responses), max_pvalue) for scan in scans)
    return {part: own for found in collected for part, own in found.items()}
