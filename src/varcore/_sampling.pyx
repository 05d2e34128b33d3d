"""The per-candidate loops of a Gibbs sampler of models that have two parts.

A *model* is a pair of sorted tuples of units, as each part's `SubsetScores` numbers them. Its plain
score is the sum of the two parts' scores. Arrays over the units of both parts have those of the
first part first.
"""

from bisect import bisect_left

import numpy as np

from libc.math cimport INFINITY, exp
from libc.stdint cimport uint64_t

from varcore._dispatch cimport loops
from varcore._subsets cimport Row, SubsetScores, with_unit
from varcore._table cimport padded

cdef enum:
    # A step tries an addition so many times as often as it draws any one member anew.
    SPARE_PLACES = 2


cdef inline tuple with_part(tuple model, bint part, tuple units):
    return (model[0], units) if part else (units, model[1])


cdef inline tuple without_place(tuple units, Py_ssize_t place):
    return units[:place] + units[place + 1:]


cdef class GibbsChain:
    """A step takes one member out of a part, or none, and draws the unit that fills its place.

    Parameters
    ----------
    parts : the `SubsetScores` of both parts.
    needs : for each part, a dict from a unit to the pairs of a part and a unit that it requires.
    twins : a dict from some units of the first part to units of the second. Where a model has both,
        and the second requires the first, they are drawn anew together.
    most_units : the most in both parts together.
    """

    cdef public tuple model
    """The present one."""
    cdef public frozenset pinned
    """The pairs of a part and a unit that may not leave."""
    cdef tuple parts, needs
    cdef Py_ssize_t offsets[2]
    # In each row: a part, its unit, and a unit of either part that this requires.
    cdef Py_ssize_t[:, ::1] links
    cdef unsigned char[::1] is_member
    cdef dict twins, errors, errors_above
    cdef list known, totals
    cdef const double[::1] slopes
    cdef double most_units
    cdef double[::1] odds, chances
    cdef uint64_t state
    cdef readonly double work

    def __cinit__(self, SubsetScores first not None, SubsetScores second not None, needs, twins,
                  double most_units):
        self.parts, self.needs, self.twins = (first, second), tuple(needs), dict(twins)
        self.most_units, self.model, self.pinned = most_units, ((), ()), frozenset()
        self.odds, self.chances = np.empty((2, max(first.width, second.width)))
        links = [
            (part, self.checked(part, unit), self.checked(side, needed) + side * first.n_units)
            for part in (0, 1) for unit in needs[part] for side, needed in needs[part][unit]
        ]
        self.links = np.array(links, np.intp).reshape(-1, 3)
        for unit, twin in self.twins.items():
            self.checked(0, unit)
            self.checked(1, twin)
        self.offsets = [0, first.n_units]
        self.is_member = np.zeros(first.n_units + second.n_units, np.uint8)
        self.correct(np.zeros(first.n_units + second.n_units), {})

    cdef Py_ssize_t checked(self, bint part, Py_ssize_t unit) except -1:
        if not 0 <= unit < self.parts[part].n_units:
            raise IndexError(f"There is no unit {unit}.")
        return unit

    def correct(self, const double[::1] slopes not None, dict errors not None):
        """From now on, a model's log probability is its plain score plus the `slopes` of its units,
        plus its entry of `errors` if it has one. The chain also jumps among those models."""
        if slopes.shape[0] != self.is_member.shape[0]:
            raise ValueError("Give a slope for each unit.")
        self.slopes, self.errors, self.errors_above = slopes, dict(errors), {}
        for model, error in errors.items():
            for part in (0, 1):
                for place, unit in enumerate(model[part]):
                    rest = with_part(model, part, without_place(model[part], place))
                    self.errors_above.setdefault((part, rest), []).append((unit, error))
        self.known, scores = list(errors), np.array([self.score(model) for model in errors])
        self.totals = np.exp(scores - scores.max(initial=-INFINITY)).cumsum().tolist()

    cpdef double plain_score(self, tuple model) except? 1:
        first, second = self.parts
        return (<SubsetScores> first).score(model[0]) + (<SubsetScores> second).score(model[1])

    cpdef double score(self, tuple model) except? 1:
        """A model's log probability, up to a constant."""
        cdef Py_ssize_t part, unit
        cdef double result = self.plain_score(model) + self.errors.get(model, 0.0)
        for part in range(2):
            for unit in <tuple> model[part]:
                result += self.slopes[self.offsets[part] + unit]
        return result

    cdef double uniform(self) noexcept:
        """By SplitMix64 (Steele, Lea and Flood, 2014)."""
        self.state += 0x9E3779B97F4A7C15ULL
        cdef uint64_t z = (self.state ^ (self.state >> 30)) * 0xBF58476D1CE4E5B9ULL
        z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
        return <double> ((z ^ (z >> 31)) >> 11) / 9007199254740992.0

    cdef list needers(self, tuple model, bint part, Py_ssize_t unit):
        """The pairs of a part and a member that require a unit."""
        return [
            (side, member)
            for side in range(2) if self.needs[side]
            for member in model[side] if (part, unit) in self.needs[side].get(member, ())
        ]

    cdef bint is_fixed(self, tuple model, bint part, Py_ssize_t unit) except -1:
        if self.pinned and (<int> part, unit) in self.pinned:
            return True
        return bool((self.needs[0] or self.needs[1]) and self.needers(model, part, unit))

    cdef int mark(self, tuple model, bint is_member) except -1:
        cdef Py_ssize_t part, unit
        for part in range(2):
            for unit in <tuple> model[part]:
                self.is_member[self.offsets[part] + unit] = is_member
        return 0

    cdef Py_ssize_t fill_odds(self, tuple model, bint part) except -1:
        """Write the log odds of adding each unit of a part to `odds`, and return their number."""
        cdef SubsetScores scores = self.parts[part]
        cdef Py_ssize_t unit, k
        cdef Row plain = scores.known_odds(model[part])
        cdef const double* slopes = &self.slopes[0] + self.offsets[part]
        cdef double* odds = &self.odds[0]
        cdef double error = self.errors.get(model, 0.0)
        for unit in range(scores.n_units):
            odds[unit] = plain.values[unit] + slopes[unit] - error
        for unit, error in self.errors_above.get((<int> part, model), ()):
            odds[unit] += error
        if self.needs[part]:
            self.mark(model, True)
            for k in range(self.links.shape[0]):
                if self.links[k, 0] == part and not self.is_member[self.links[k, 2]]:
                    odds[self.links[k, 1]] = -INFINITY
            self.mark(model, False)
        if len(model[0]) + len(model[1]) >= self.most_units:
            for unit in range(scores.n_units):
                odds[unit] = -INFINITY
        self.work += 20 * scores.n_units + 5000
        return scores.n_units

    def log_odds(self, tuple model not None, bint part):
        """Those of each model with one unit more in a part, against this one."""
        self.plain_score(model)  # which checks the units
        return np.array(self.odds[:self.fill_odds(model, part)])

    cdef double normalise(self, double* odds, Py_ssize_t count, double none) noexcept:
        """Turn log odds into probabilities in place, beside an option with the odds `none`. Return
        its probability. `odds` must have room for the padding."""
        cdef Py_ssize_t j
        cdef double top = 0 if none else -1e300, total
        for j in range(count):
            top = max(top, odds[j])
        for j in range(padded(count)):
            odds[j] = odds[j] - top if j < count else 0
        loops().exponentiate(odds, padded(count))
        total = none = none * exp(-top) if none else 0
        for j in range(count):
            odds[j] *= odds[j] > 1e-100
            total += odds[j]
        if total == 0:
            return 1
        for j in range(count):
            odds[j] *= 1 / total
        return none / total

    cdef Py_ssize_t draw(self, Py_ssize_t count, double none) noexcept:
        """A position by the `odds`, or -1 for none."""
        cdef Py_ssize_t j
        cdef double left = self.uniform() - self.normalise(&self.odds[0], count, none)
        for j in range(count if left >= 0 else 0):
            left -= self.odds[j]
            if left < 0:
                return j
        return -1

    cdef int draw_twins(self, Py_ssize_t place) except -1:
        """The Metropolis rule allows for the corrections."""
        first, second = self.model
        cdef tuple rest = without_place(first, place)
        cdef tuple other = without_place(second, second.index(self.twins[first[place]]))
        cdef Row in_first = (<SubsetScores> self.parts[0]).known_odds(rest)
        cdef Row in_second = (<SubsetScores> self.parts[1]).known_odds(other)
        cdef Py_ssize_t unit, twin, count = self.parts[0].n_units
        self.odds[:count] = -INFINITY
        for unit, twin in self.twins.items():
            self.odds[unit] = in_first.values[unit] + in_second.values[twin]
        if (drawn := self.draw(count, 0)) >= 0:
            model = with_unit(rest, drawn), with_unit(other, self.twins[drawn])
            change = self.score(model) - self.plain_score(model)
            if self.uniform() < exp(change - self.score(self.model) + self.plain_score(self.model)):
                self.model = model
        return 0

    cdef int step(self, bint part) except -1:
        cdef tuple rest = self.model[part]
        cdef Py_ssize_t unit, place = <Py_ssize_t> (self.uniform() * (len(rest) + SPARE_PLACES))
        if place < len(rest):
            unit = rest[place]
            if self.is_fixed(self.model, part, unit):
                twins = [(1, self.twins.get(unit))]
                if not (part or self.pinned) and self.needers(self.model, part, unit) == twins:
                    self.draw_twins(place)
                return 0
            rest = without_place(rest, place)
        cdef tuple model = with_part(self.model, part, rest)
        # The weight of none is the chance of coming here from it, over that from any larger model.
        cdef double places = len(rest) + SPARE_PLACES
        unit = self.draw(self.fill_odds(model, part), SPARE_PLACES * (places + 1) / places)
        self.model = model if unit < 0 else with_part(model, part, with_unit(rest, unit))
        return 0

    cdef int jump(self) except -1:
        """From one of the known models to any, however far apart they are."""
        cdef double share = self.uniform()
        if self.model in self.errors and not self.pinned:
            share *= self.totals[len(self.totals) - 1]
            self.model = self.known[bisect_left(self.totals, share)]
        return 0

    def advance(self, Py_ssize_t n_sweeps, sizes):
        """Return the model after each sweep. A sweep has about a step for each place of a model
        whose parts have these `sizes`."""
        cdef Py_ssize_t _, _step, part
        cdef list result = []
        self.plain_score(self.model)  # which checks the units
        for _ in range(n_sweeps):
            for part in range(2):
                for _step in range(sizes[part] + SPARE_PLACES if self.parts[part].n_units else 0):
                    self.step(part)
            self.jump()
            result.append(self.model)
        return result

    cdef int add_block(
        self, const Py_ssize_t[::1] block, double none, double weight, double* out
    ) except -1:
        """Add the probabilities of the units of a block, by the `odds`."""
        cdef Py_ssize_t j
        for j in range(block.shape[0]):
            self.chances[j] = self.odds[block[j]]
        self.normalise(&self.chances[0], block.shape[0], none)
        for j in range(block.shape[0]):
            out[block[j]] += weight * self.chances[j]
        return 0

    def inclusion(self, dict weights not None, bint part, const Py_ssize_t[::1] owners not None):
        """The probabilities of a part's units, averaged over some models with `weights`.

        The units that have the same of the `owners` form a block, and those with -1 are alone. In
        each model, a block with at most one member gets its probabilities given the other blocks.
        In a block with more, each member is shared out given all the others.
        """
        cdef Py_ssize_t place, unit, owner, count = self.parts[part].n_units
        cdef tuple model, units
        cdef list members, taken
        cdef double weight, score
        if owners.shape[0] != count:
            raise ValueError("Give an owner for each unit.")
        result = np.zeros(count + 1)
        cdef double[::1] out = result
        numbers = np.asarray(owners)
        blocks = {key: (numbers == key).nonzero()[0] for key in set(numbers.tolist())}
        cdef const Py_ssize_t[::1] alone = blocks.pop(-1, np.empty(0, np.intp))
        for model, weight in weights.items():
            score = self.score(model)
            units, members, taken = model[part], [], []
            for place, unit in enumerate(units):
                if self.is_fixed(model, part, unit):
                    out[unit] += weight
                else:
                    members.append((place, unit))
                    taken.append(owners[unit])
            for place, unit in members:
                rest = with_part(model, part, without_place(units, place))
                if (owner := owners[unit]) < 0:
                    out[unit] += weight / (1 + exp(self.score(rest) - score))
                else:
                    self.fill_odds(rest, part)
                    self.add_block(blocks[owner], taken.count(owner) == 1, weight, &out[0])
            self.fill_odds(model, part)
            for key, block in blocks.items():
                if key not in taken:
                    self.add_block(block, 1, weight, &out[0])
            for place in range(padded(alone.shape[0])):
                self.chances[place] = self.odds[alone[place]] if place < alone.shape[0] else 0
            loops().exponentiate(&self.chances[0], padded(alone.shape[0]))
            for place in range(alone.shape[0]):
                out[alone[place]] += weight * self.chances[place] / (1 + self.chances[place])
        return result[:count]


cdef tuple _most_lacking(list models, double[::1] lack, Py_ssize_t offset):
    """The first of the models that most lowers the sum of squares of `lack`, which it is then taken
    from."""
    cdef double merit, best = -INFINITY
    cdef Py_ssize_t part, unit
    cdef tuple model, chosen = None
    for model in models:
        merit = 0
        for part in range(2):
            for unit in <tuple> model[part]:
                if not 0 <= offset * part + unit < lack.shape[0]:
                    raise IndexError(f"There is no unit {unit}.")
                merit += lack[offset * part + unit] - 0.5
        if chosen is None or merit > best + 1e-6:
            best, chosen = merit, model
    _add_to_units(chosen, lack, offset, -1)
    return chosen


cdef int _add_to_units(tuple model, double[::1] lack, Py_ssize_t offset, double amount) except -1:
    cdef Py_ssize_t part, unit
    for part in range(2):
        for unit in <tuple> model[part]:
            lack[offset * part + unit] += amount
    return 0


def balanced_choice(list strata not None, const double[::1] shares not None, Py_ssize_t offset):
    """One model from each of some lists of models, so that each unit is in about its share of them.
    The units of the second part have their `shares` from `offset` on.

    Each choice makes up for those before it. All are then made once more, given all the others.
    """
    cdef double[::1] lack = np.zeros(shares.shape[0])
    cdef Py_ssize_t j
    cdef list result = []
    strata = [stratum for stratum in strata if stratum]
    for stratum in strata:
        for j in range(shares.shape[0]):
            lack[j] += shares[j]
        result.append(_most_lacking(stratum, lack, offset))
    for j in range(len(strata)):
        _add_to_units(result[j], lack, offset, 1)
        result[j] = _most_lacking(strata[j], lack, offset)
    return result
