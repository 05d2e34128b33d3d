"""The scan of responses whose rows are related or censored, a chromosome at a time."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from varsel._covariance import lanczos
from varsel._covariance.components import Component
from varsel._covariance.covariance import CovarianceFamily
from varsel._covariance.effects import BackgroundEffect, RandomEffect
from varsel._covariance.kinship import Kinship
from varsel._pipeline.analysis import Analysis
from varsel._screening.chromosomes import Section
from varsel._screening.hits import Hits
from varsel._screening.mixed import MixedNull, WorkingModels
from varsel._screening.null import Setting
from varsel._screening.panel import Panel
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


def _nulls(
    responses: Sequence[Related], section: Section, tested: Indices, panel: Panel
) -> list[MixedNull]:
    """`tested` has the section's terms of X, by their numbers in the background."""
    first, background = responses[0], responses[0].background
    components = [effect.component for effect in first.effects]
    if background is not None and not background.is_exact:
        kinship = background.kinship.without(section.left_out)
        family = CovarianceFamily([*components[:-1], _approximated(first.working, kinship)])
        sample = partial(_sample, kinship, tested)
        return [MixedNull.of(own.working, family, (kinship, sample)) for own in responses]
    if background is not None and len(section.left_out):
        components[-1] = panel.background_without(background, section)
    family = CovarianceFamily(components, is_reused=True)
    return [MixedNull.of(own.working, family) for own in responses]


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
    hits: list[Hits] = []
    for section in sections:
        if some := [scan for scan in scans if scan.tests_any(section.is_tested)]:
            tested, origins = np.flatnonzero(section.is_tested[MEAN]), schemas[MEAN].origins
            nulls = _nulls(
                responses, section, tested if origins is None else origins[tested], panel
            )
            for scan in some:
                hits += scan.mixed_hits(nulls, section.is_tested, max_pvalue)
    collected = (scan.collect(hits, len(responses), max_pvalue) for scan in scans)
    return {part: own for found in collected for part, own in found.items()}
