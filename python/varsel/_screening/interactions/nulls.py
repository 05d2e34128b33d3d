"""From the nulls of the mean and the variance to those of the tests that involve an exposure."""

from collections.abc import Sequence
from typing import Any

from varsel._screening.interactions.exposure import Exposure
from varsel._screening.interactions.independent import IndependentInteractions, IndependentProducts
from varsel._screening.interactions.mixed import MixedInteractions, MixedProducts
from varsel._screening.interactions.null import VarianceLeftNull
from varsel._screening.null import Nulls
from varsel._screening.reader import IndependentReader
from varsel._types import INTERACTION, VARIANCE_LEFT


def interaction_nulls(nulls: Nulls, exposure: Exposure) -> Nulls:
    is_independent = isinstance(nulls.reader, IndependentReader)
    kind: Any = IndependentInteractions if is_independent else MixedInteractions
    members = [kind(exposure, null) for null in nulls.members]
    reader = (IndependentProducts if is_independent else MixedProducts)(nulls, members)
    return nulls._replace(members=members, reader=reader, kinds=[INTERACTION])


def variance_left_nulls(interactions: Nulls) -> Nulls:
    members: Sequence[Any] = interactions.members
    return interactions._replace(
        members=list(map(VarianceLeftNull, members)), kinds=[VARIANCE_LEFT]
    )
