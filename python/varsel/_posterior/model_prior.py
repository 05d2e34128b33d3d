"""How the prior probability of a model depends on its number of units, and on its extensions."""

from typing import NamedTuple, Protocol

import numpy as np

from varsel._types import Floats

# What Student-t noise, a transform of y or a background must each add to the score before "auto"
# prefers it: prior odds of 1 to 7.
EXTENSION_COST = 2.0


class SizePrior(Protocol):
    def steps(self, sizes: Floats) -> Floats:
        """The change in the log prior of one model, apart from its units' own odds, when it grows
        to each of these sizes. For a size of 0 it is the log prior of the empty model."""


class Independent(NamedTuple):
    """Units enter independently, so that only their own odds count."""

    empty_model: float = 0.0

    def steps(self, sizes: Floats) -> Floats:
        return np.where(sizes > 0, 0.0, self.empty_model)


class Ebic(NamedTuple):
    """Each size is equally probable, which gives one model of k among p units 1/C(p, k).

    That rises again past p/2, until the full model is as cheap as the empty one. A prior that
    `levels_off` keeps its lowest value from there on.
    """

    n_choices: int
    levels_off: bool

    def steps(self, sizes: Floats) -> Floats:
        steps = np.log(np.where(sizes > 0, sizes / np.maximum(self.n_choices + 1 - sizes, 1), 1))
        return np.minimum(steps, 0) if self.levels_off else steps


class OpenEbic(NamedTuple):
    """The form of `Ebic` for large p, k!/p^k, which levels off at k = p. It suits derived terms,
    whose number has no practical limit."""

    n_choices: float

    def steps(self, sizes: Floats) -> Floats:
        return np.log(np.where(sizes > 0, np.minimum(sizes / self.n_choices, 1), 1))


class Sharpened(NamedTuple):
    """Another prior, raised to a power."""

    base: SizePrior
    power: float

    def steps(self, sizes: Floats) -> Floats:
        return self.power * self.base.steps(sizes)
