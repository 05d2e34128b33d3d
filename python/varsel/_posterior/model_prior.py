"""How the prior probability of a model depends on its number of units, and on its extensions."""

from math import lgamma, log
from typing import NamedTuple, Protocol

# What Student-t noise, a transform of y or a background must each add to the score before "auto"
# prefers it: prior odds of 1 to 7.
EXTENSION_COST = 2.0


class SizePrior(Protocol):
    def log_prior(self, size: int) -> float:
        """The log prior of one model of so many units, apart from the units' own odds."""

    def step(self, size: int) -> float:
        """The change in `log_prior` from `size` units to one more."""


class Independent(NamedTuple):
    """Units enter independently, so that only their own odds count."""

    empty_model: float = 0.0

    def log_prior(self, size: int) -> float:
        return self.empty_model

    def step(self, size: int) -> float:
        return 0.0


class Ebic(NamedTuple):
    """Each size is equally probable, which gives one model of k among p units 1/C(p, k).

    That rises again past p/2, until the full model is as cheap as the empty one. A prior that
    `levels_off` keeps its lowest value from there on.
    """

    n_choices: int
    levels_off: bool

    def log_prior(self, size: int) -> float:
        size = min(size, self.n_choices // 2) if self.levels_off else size
        return lgamma(size + 1) + lgamma(self.n_choices - size + 1) - lgamma(self.n_choices + 1)

    def step(self, size: int) -> float:
        step = log((size + 1) / max(self.n_choices - size, 1))
        return min(step, 0.0) if self.levels_off else step


class OpenEbic(NamedTuple):
    """The form of `Ebic` for large p, k!/p^k, which levels off at k = p. It suits derived terms,
    whose number has no practical limit."""

    n_choices: float

    def log_prior(self, size: int) -> float:
        size = min(size, int(self.n_choices))
        return lgamma(size + 1) - size * log(self.n_choices)

    def step(self, size: int) -> float:
        return min(log((size + 1) / self.n_choices), 0.0)


class Sharpened(NamedTuple):
    """Another prior, raised to a power."""

    base: SizePrior
    power: float

    def log_prior(self, size: int) -> float:
        return self.power * self.base.log_prior(size)

    def step(self, size: int) -> float:
        return self.power * self.base.step(size)
