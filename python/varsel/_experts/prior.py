"""The prior of all the predictors of a mixture.

Each *place*, which is an expert's mean, its variance or the gate, has the prior of one model. But
a column that matters in one regime is likely to matter in another. So under the EBIC prior, only
its first place pays for its choice among all p columns. Each further one pays as if it chose among
u², where u columns have any place.
"""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

from varsel._posterior.part import Part
from varsel._posterior.problem import Model

GATE = 2
"""The index of the gate's part, after those of the mean and the variance."""


class Structure(NamedTuple):
    """The units of each expert, and those of the gate."""

    models: Sequence[Model]
    gate: tuple[int, ...]

    def places(self) -> list[tuple[int, tuple[int, ...]]]:
        """The index of each place's part, and its units. The gate's is the last."""
        return [*(place for model in self.models for place in enumerate(model)), (GATE, self.gate)]


class MixturePrior(NamedTuple):
    parts: tuple[Part, Part, Part]
    has_discount: bool

    def _uses(self, structure: Structure) -> list[set[tuple[int, int]]]:
        """The units of each place that pay for their choice, with the matrix that each is from."""
        return [
            {(id(part.pool), unit) for unit in set(units) - part.candidates.uncounted}
            for index, units in structure.places()
            for part in [self.parts[index]]
        ]

    def _discount(self, structure: Structure, n_used: int) -> float:
        if not self.has_discount or len(structure.models) == 1 or not n_used:
            return 0.0
        return log(max(self.parts[GATE].candidates.count / n_used**2, 1))

    def log_prior(self, structure: Structure) -> float:
        uses = self._uses(structure)
        n_used = len(set().union(*uses))
        apart = sum(self.parts[at].candidates.log_prior(units) for at, units in structure.places())
        return apart + (sum(map(len, uses)) - n_used) * self._discount(structure, n_used)

    def part_for(self, structure: Structure, place: int) -> Part:
        """The part in which to search for one place. The other places' units have the discount."""
        part, uses = self.parts[structure.places()[place][0]], self._uses(structure)
        discount = self._discount(structure, len(set().union(*uses)))
        del uses[place]
        units = {unit for matrix, unit in set().union(*uses) if matrix == id(part.pool)}
        candidates = part.candidates.promoting(units - part.candidates.uncounted, discount)
        return Part(part.index, part.pool, part.prior, candidates, part.most_factors)
