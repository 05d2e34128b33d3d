"""What may enter one part of the model, and at what prior cost."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from math import log

import numpy as np

from varcore._moves import SlotTable
from varsel._posterior.model_prior import Ebic, Independent, OpenEbic, Sharpened, SizePrior
from varsel._terms.dictionary import PLAIN_SHARE
from varsel._terms.pool import Pool
from varsel._types import Flags, Floats, Indices


class UnitSlots(SlotTable):
    """Where the units of one part stand among the slots of its pool of gathered columns. A group
    that is not there whole has log odds of -inf."""

    groups: list[Indices]
    """For each size of group, one row of slots per group."""


class Candidates:
    """The units of one part. A unit is a term, or a group of terms named after its first.

    Attributes
    ----------
    log_odds : for each term, a unit's own prior log odds, and -inf for what is not a free unit.
    members : the terms of each free unit that has more than one.
    kept : the terms that are always in.
    sizes : the prior of the number of units.
    required : for a derived term, the groups of columns without which it may not be in a model.
    uncounted : the units that enter by their own odds alone, and do not count in a model's size.
    """

    def __init__(
        self,
        log_odds: Floats,
        members: dict[int, tuple[int, ...]],
        kept: tuple[int, ...],
        sizes: SizePrior,
        required: dict[int, tuple[int, ...]] | None = None,
        uncounted: frozenset[int] = frozenset(),
    ) -> None:
        self.members, self.kept, self.sizes, self.uncounted = members, kept, sizes, uncounted
        self.required = dict(required or {})
        self.unit_of = {term: unit for unit, terms in members.items() for term in terms}
        self._log_priors = np.empty(0)
        self._set_odds(log_odds)

    def _set_odds(self, log_odds: Floats) -> None:
        self.log_odds, self.is_free = log_odds, log_odds > -np.inf
        self.count = int(np.count_nonzero(self.is_free))
        self.has_odds = bool(log_odds.any(where=self.is_free))

    @classmethod
    def fixed(cls, n_terms: int, kept: Sequence[int] = ()) -> "Candidates":
        """Return an empty set of candidates, so that every model has just the `kept` terms."""
        return cls(np.full(n_terms, -np.inf), {}, tuple(kept), Independent())

    @classmethod
    def of(
        cls,
        usable: Flags,
        groups: Sequence[Sequence[int]],
        kept: Sequence[int],
        model_prior: str | Floats,
        holds_variance: bool,
        has_derived: bool,
        levels_off: bool,
    ) -> "Candidates":
        """Every stored term that is `usable` and not `kept`.

        Parameters
        ----------
        groups : sets of terms that move together. A kept term brings its group along.
        model_prior : "ebic", "uniform", or each term's probability of entering.
        holds_variance : whether the variance must lie within this part.
        has_derived : whether derived terms will join, and take their share of the prior.
        levels_off : whether "ebic" stays level where it would favour larger models again.
        """
        chance = None if isinstance(model_prior, str) else np.array(model_prior)
        free, fixed = usable.copy(), np.zeros_like(usable)
        fixed[list(kept)] = True
        members: dict[int, tuple[int, ...]] = {}
        for group in groups:
            terms = [term for term in group if usable[term]]
            fixed[terms] = fixed[list(group)].any()
            if chance is not None and terms:
                chance[terms] = chance[terms].mean()
            if len(terms) > 1:
                free[terms[1:]] = False
                members[terms[0]] = tuple(terms)
        if chance is not None:
            fixed |= chance == 1
            free &= chance > 0
        free &= ~fixed

        log_odds, count = np.where(free, 0.0, -np.inf), int(np.count_nonzero(free))
        sizes: SizePrior = Independent()
        if chance is not None:
            log_odds[free] = np.log(chance[free]) - np.log1p(-chance[free])
            sizes = Independent(float(np.log1p(-chance[free]).sum()))
        elif model_prior == "ebic" and has_derived:
            sizes = OpenEbic(max(count, 1) / PLAIN_SHARE)
        elif model_prior == "ebic":
            # The variance models within k of p units have a prior of (p + 1)/(p + 1 - k) in all.
            # Dividing by that, so as not to favour a large mean, turns p into p + 1.
            sizes = Ebic(count + holds_variance, levels_off)
        members = {unit: terms for unit, terms in members.items() if free[unit]}
        return cls(log_odds, members, tuple(np.flatnonzero(fixed & usable).tolist()), sizes)

    def units_within(self, terms: Sequence[int]) -> list[int]:
        """The free units that lie among some terms, along with any groups that they require."""
        inside = set(terms)
        whole = [t for t in terms if self.is_free[t] and inside.issuperset(self.terms_of(t))]
        return [unit for unit in whole if all(g in whole for g in self.required.get(unit, ()))]

    def within(self, terms: Sequence[int]) -> "Candidates":
        """Return a copy in which only the `units_within` some terms are free, at the same prior
        cost."""
        allowed, log_odds = self.units_within(terms), np.full_like(self.log_odds, -np.inf)
        log_odds[allowed] = self.log_odds[allowed]
        return self._with_prior(log_odds, self.sizes, self.uncounted)

    def sharpened(self, power: float) -> "Candidates":
        """Return a copy in which the prior of the number of units, and the odds of the uncounted
        ones, are raised to a power."""
        log_odds = self.log_odds.copy()
        log_odds[list(self.uncounted)] *= power
        return self._with_prior(log_odds, Sharpened(self.sizes, power), self.uncounted)

    def favouring(self, terms: Sequence[int]) -> "Candidates":
        """Return a copy in which each of the m units among some terms has prior odds of 1 to m.
        They are `uncounted`, or each that enters would make all other units cheaper."""
        units, log_odds = self.units_within(terms), self.log_odds.copy()
        log_odds[units] -= log(max(len(units), 1))
        return self._with_prior(log_odds, self.sizes, frozenset(units))

    def promoting(self, units: Collection[int], gain: float) -> "Candidates":
        """Return a copy in which some units have log odds that are higher by `gain`."""
        log_odds = self.log_odds.copy()
        log_odds[list(units)] += gain
        return self._with_prior(log_odds, self.sizes, self.uncounted)

    def _with_prior(
        self, log_odds: Floats, sizes: SizePrior, uncounted: frozenset[int]
    ) -> "Candidates":
        return Candidates(log_odds, self.members, self.kept, sizes, self.required, uncounted)

    def size(self, units: Collection[int]) -> int:
        """The size of a model with these units, as the prior counts it."""
        return len(set(units) - self.uncounted if self.uncounted else units)

    def step(self, units: Collection[int]) -> float:
        """The change in the prior of the size when one more unit joins these."""
        size = self.size(units)
        before, after = self.log_priors(size + 1)[size : size + 2]
        return float(after - before)

    def log_priors(self, most: int) -> Floats:
        """The log prior of one model of each size from 0 on, as far as `most` at least."""
        if most >= self._log_priors.size:
            self._log_priors = self.sizes.steps(np.arange(2.0 * most + 2)).cumsum()
        return self._log_priors

    def with_required(self, units: Collection[int]) -> tuple[int, ...]:
        """Some units and the groups that they require, sorted."""
        if self.required:
            units = {*units, *(group for unit in units for group in self.required.get(unit, ()))}
        return tuple(sorted(units))

    def without(self, units: tuple[int, ...], leaving: Iterable[int]) -> tuple[int, ...]:
        """Return the units that stay when some leave. A unit that requires one of those leaves
        too."""
        gone = set(leaving)
        if self.required:
            gone.update([u for u in units if not gone.isdisjoint(self.required.get(u, ()))])
        return tuple(unit for unit in units if unit not in gone)

    def requirements(self, units: tuple[int, ...]) -> list[tuple[int, int]]:
        """The positions, among a model's units, of each group and a term that requires it."""
        return [
            (units.index(group), position)
            for position, unit in enumerate(units if self.required else ())
            for group in self.required.get(unit, ())
        ]

    def is_single(self, term: int) -> bool:
        """Whether a term is a free unit by itself."""
        return bool(self.is_free[term]) and term not in self.members

    def terms_of(self, unit: int) -> tuple[int, ...]:
        return self.members.get(unit, (unit,))

    def terms(self, units: tuple[int, ...]) -> tuple[int, ...]:
        """The terms of a model with these units: the kept ones, and then the others in order."""
        if not self.members:
            return self.kept + units
        return (*self.kept, *sorted(term for unit in units for term in self.terms_of(unit)))

    def extend(self, log_odds: Sequence[float], required: Sequence[tuple[int, ...]]) -> None:
        """Add derived terms, each a unit of its own, with the groups that each requires."""
        numbered = enumerate(required, len(self.log_odds))
        self.required |= {term: groups for term, groups in numbered if groups}
        self._set_odds(np.append(self.log_odds, log_odds))

    def log_prior(self, units: tuple[int, ...]) -> float:
        size = self.size(units)
        unit_odds = self.log_odds[list(units)].sum() if self.has_odds else 0.0
        return float(self.log_priors(size)[size] + unit_odds)

    def layout(self, pool: Pool, marginals: Sequence[Floats] | None) -> UnitSlots:
        """`marginals` are as for a `SlotTable`."""
        log_odds, by_size = self.log_odds[pool.numbers], defaultdict(list)
        log_odds[: pool.n_fixed] = -np.inf
        for unit in self.members and self.members.keys() & pool.slots.keys():
            terms = self.members[unit]
            if all(term in pool.slots for term in terms):
                by_size[len(terms)].append(pool.find(terms))
            else:
                log_odds[pool.slots[unit]] = -np.inf
        uncounted = pool.find(self.uncounted & pool.slots.keys()) if self.uncounted else []
        size_priors = self.log_priors(pool.n_slots + 1)
        result = UnitSlots(pool.padded, pool.terms, log_odds, uncounted, size_priors, marginals)
        result.groups = list(map(np.array, by_size.values()))
        return result

    def sum_groups(self, values: Floats) -> None:
        """Replace each group's entry of a per-term array by the sum over its terms."""
        if self.members:
            units = np.fromiter(self.unit_of.values(), np.intp)
            sums = np.bincount(units, values[list(self.unit_of)])
            values[units] = sums[units]

    def share_groups(self, values: Floats) -> None:
        """Give each term of a per-term array the entry of its group."""
        values[list(self.unit_of)] = values[list(self.unit_of.values())]
