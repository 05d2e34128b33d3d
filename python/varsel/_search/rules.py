"""Which model a move leads to.

Two constraints make a move change more than one unit. With `variance="within-mean"`, the variance
may hold only what the mean holds. And since the user's groups of columns enter whole, a derived
term may be in a part only together with the groups of the columns that it is made from.
"""

from collections.abc import Iterable

from varsel._posterior.part import Part
from varsel._posterior.problem import Model, Problem
from varsel._types import MEAN, VARIANCE

# It stands for the unit that leaves in an addition, and for the one that enters in a removal. It is
# also the term of a pool's first slot.
NO_UNIT = -1


class Rules:
    def __init__(self, problem: Problem) -> None:
        self.within_mean = problem.within_mean
        self._mean, self._variance = (part.candidates for part in problem.parts)

    def is_confined(self, part: Part) -> bool:
        """Whether a part may take only what the mean holds."""
        return self.within_mean and part.index == VARIANCE

    @property
    def has_requirements(self) -> bool:
        return self.within_mean or bool(self._mean.required or self._variance.required)

    def requirements(self, part: Part, unit: int) -> list[tuple[int, int]]:
        """Return the units that a model must have if it has this one, each as a pair of the index
        of its part and the unit."""
        result = [(part.index, group) for group in part.candidates.required.get(unit, ())]
        if self.is_confined(part):
            terms = set(self._variance.terms_of(unit)).difference(self._mean.kept)
            result += [(MEAN, owner) for owner in {self._mean.unit_of.get(t, t) for t in terms}]
        return result

    def owners(self, model: Model, unit: int) -> set[int]:
        """The model's free mean units that hold the terms of a variance unit."""
        unit_of, terms = self._mean.unit_of, self._variance.terms_of(unit)
        return {unit_of.get(term, term) for term in terms}.intersection(model[MEAN])

    def nested_pairs(self, model: Model) -> list[tuple[int, int]]:
        """The positions, among a model's mean and variance units, of pairs that leave together."""
        return [
            (model[MEAN].index(owner), position)
            for position, unit in enumerate(model[VARIANCE] if self.within_mean else ())
            for owner in self.owners(model, unit)
        ]

    def nested_units(self, model: Model, unit: int) -> list[int]:
        """The variance units that cannot stay when this mean unit leaves."""
        if not self.within_mean:
            return []
        if not (self._mean.members or self._variance.members):
            return [unit] if unit in model[VARIANCE] else []
        return [other for other in model[VARIANCE] if unit in self.owners(model, other)]

    def variance_choices(self, mean_units: tuple[int, ...]) -> list[int]:
        """The free variance units that lie within a mean."""
        return self._variance.units_within(self._mean.terms(mean_units))

    def grown(self, model: Model, part: Part, entering: Iterable[int]) -> Model:
        """The model after some units enter a part, with the groups that they require."""
        units = part.candidates.with_required([*model[part.index], *entering])
        return (units, model[VARIANCE]) if part.index == MEAN else (model[MEAN], units)

    def _shrunk(self, model: Model, part: Part, leaving: int) -> Model:
        """The model after a unit leaves a part, with every unit that cannot stay without it."""
        if part.index == VARIANCE:
            return model[MEAN], self._variance.without(model[VARIANCE], [leaving])
        mean = self._mean.without(model[MEAN], [leaving])
        gone = set(model[MEAN]).difference(mean)
        nested = [other for unit in gone for other in self.nested_units(model, unit)]
        return mean, self._variance.without(model[VARIANCE], nested)

    def moved(self, model: Model, part: Part, leaving: int, entering: int) -> Model:
        """The model after one unit leaves a part, one enters it, or both.

        Within the mean, a unit that replaces one that was in both parts does so in both.
        """
        result = model if leaving == NO_UNIT else self._shrunk(model, part, leaving)
        if entering == NO_UNIT:
            return result
        mean, variance = self.grown(result, part, [entering])
        was_in_both = part.index == MEAN and variance != model[VARIANCE]
        if was_in_both and entering in self.variance_choices(mean):
            variance = self._variance.with_required([*variance, entering])
        return mean, variance
