"""The per-candidate loops of a Gibbs sampler of models that have two parts.

A *model* is a pair of sorted tuples of units, as each part's `SubsetScores` numbers them. Its log
probability is the sum of the two scores and of a correction. Arrays over the units of both parts
have those of the first part first.
"""

from bisect import bisect_left

import numpy as np

from libc.math cimport INFINITY, exp
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from varcore._dispatch cimport loops
from varcore._subsets cimport SubsetScores, with_unit
from varcore._table cimport padded

cdef enum:
    SPARE_PLACES = 2    # how many times as often a step tries an addition as it draws one member anew
    FARTHEST = 64       # the greatest distance between models that counts

# Errors below this are those of the fits themselves.
cdef double ROUNDING = 0.02


cdef inline tuple with_part(tuple model, bint part, tuple units):
    return (model[0], units) if part else (units, model[1])


cdef inline tuple without_place(tuple units, Py_ssize_t place):
    return units[:place] + units[place + 1:]


cdef class Corrections:
    """Some models have a known correction. Any other has their average, weighted by `decay` to the
    power of the number of moves to each, and none of them counts there for more than `limit`."""

    cdef Py_ssize_t count
    cdef Py_ssize_t[::1] units, starts
    cdef const double[::1] errors
    cdef double[::1] powers
    cdef double[:, ::1] sums
    cdef unsigned char[::1] is_member
    cdef Py_ssize_t offsets[2]
    cdef double limit

    def __cinit__(self, dict errors not None, sizes, double decay, double limit):
        """`errors` has the known corrections by model, and `sizes` each part's number of units."""
        self.count, self.offsets, self.limit = len(errors), [0, sizes[0]], limit
        lists = [[unit + self.offsets[p] for unit in model[p]] for model in errors for p in (0, 1)]
        self.units = units = np.array([unit for some in lists for unit in some], np.intp)
        if len(units) and not 0 <= units.min() <= units.max() < sum(sizes):
            raise IndexError("A model has a unit that does not exist.")
        self.starts = np.cumsum([0, *map(len, lists)], dtype=np.intp)
        self.errors = np.array(list(errors.values()), np.float64)
        self.powers = decay ** np.arange(FARTHEST + 1.0)
        self.sums, self.is_member = np.zeros((3, sum(sizes) + 1)), np.zeros(sum(sizes), np.uint8)

    cdef void mark(self, tuple model, bint is_member):
        cdef Py_ssize_t part, unit
        for part in range(2):
            for unit in <tuple> model[part]:
                self.is_member[self.offsets[part] + unit] = is_member

    cdef inline Py_ssize_t moves(self, Py_ssize_t index, Py_ssize_t size) noexcept:
        """From a marked part of so many units to one part of a known model."""
        cdef Py_ssize_t at, result = max(size, self.starts[index + 1] - self.starts[index])
        for at in range(self.starts[index], self.starts[index + 1]):
            result -= self.is_member[self.units[at]]
        return result

    cdef double add_to(self, tuple model, bint part, double* out, Py_ssize_t n_units) except? 1:
        """Return a model's correction. To `out`, add how that changes when each of a part's first
        `n_units` units enters."""
        cdef Py_ssize_t k, at, unit, distance, size = len(model[part]), other = len(model[1 - part])
        cdef double weights = 0, total = 0, grown_weights = 0, grown_total = 0, result = INFINITY
        cdef double error, weight
        cdef double* more_weights = &self.sums[0, 0]
        cdef double* more_total = &self.sums[1, 0]
        cdef double* known = &self.sums[2, 0]
        if not self.count:
            return 0
        for unit in range(n_units):
            more_weights[unit], more_total[unit], known[unit] = 0, 0, INFINITY
        self.mark(model, True)
        for k in range(self.count):
            distance = self.moves(2 * k + part, size) + self.moves(2 * k + 1 - part, other)
            error = min(max(self.errors[k], -self.limit), self.limit)
            weight = self.powers[min(distance, <Py_ssize_t> FARTHEST)]
            weights, total = weights + weight, total + weight * error
            if distance == 0:
                result = self.errors[k]
            distance += size >= self.starts[2 * k + part + 1] - self.starts[2 * k + part]
            weight = self.powers[min(distance, <Py_ssize_t> FARTHEST)]
            grown_weights, grown_total = grown_weights + weight, grown_total + weight * error
            weight *= 1 / self.powers[1] - 1
            for at in range(self.starts[2 * k + part], self.starts[2 * k + part + 1]):
                unit = self.units[at] - self.offsets[part]
                if unit < n_units and not self.is_member[self.units[at]]:
                    more_weights[unit] += weight
                    more_total[unit] += weight * error
                    if distance == 1:
                        known[unit] = self.errors[k]
        self.mark(model, False)
        if result == INFINITY:
            result = total / weights
        for unit in range(n_units):
            error = (grown_total + more_total[unit]) / (grown_weights + more_weights[unit])
            out[unit] += (error if known[unit] == INFINITY else known[unit]) - result
        return result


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
    cdef dict twins, known
    cdef list targets, totals
    cdef Py_ssize_t[:, ::1] links    # a part, its unit, and a unit of either part that this requires
    cdef Corrections corrections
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
        self.correct({}, 1, 0)

    cdef Py_ssize_t checked(self, bint part, Py_ssize_t unit) except -1:
        if not 0 <= unit < self.parts[part].n_units:
            raise IndexError(f"There is no unit {unit}.")
        return unit

    def correct(self, dict scores not None, double decay, double limit):
        """Give the exact scores of some models, up to a constant. See `Corrections`."""
        errors = {model: score - self.plain_score(model) for model, score in scores.items()}
        origin = next(iter(errors.values()), 0)
        errors = {model: error - origin for model, error in errors.items()}
        if max(map(abs, errors.values()), default=0) < ROUNDING:
            errors = {}
        sizes = [scores_of_part.n_units for scores_of_part in self.parts]
        self.known, self.corrections = dict(scores), Corrections(errors, sizes, decay, limit)
        top, self.targets = max(scores.values(), default=0), list(scores)
        self.totals = np.cumsum([exp(score - top) for score in scores.values()]).tolist()

    cdef double plain_score(self, tuple model) except? 1:
        first, second = self.parts
        return (<SubsetScores> first).score(model[0]) + (<SubsetScores> second).score(model[1])

    cpdef double score(self, tuple model) except? 1:
        """A model's log probability, up to a constant."""
        return self.plain_score(model) + self.corrections.add_to(model, 0, NULL, 0)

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

    cdef Py_ssize_t fill_odds(self, tuple model, bint part) except -1:
        """Write the log odds of adding each unit of a part to `odds`, and return their number."""
        cdef SubsetScores scores = self.parts[part]
        cdef Py_ssize_t unit, k
        cdef double[::1] plain = scores.known_odds(model[part])
        cdef double* odds = &self.odds[0]
        memcpy(odds, &plain[0], scores.n_units * sizeof(double))
        self.corrections.add_to(model, part, odds, scores.n_units)
        if self.needs[part]:
            self.corrections.mark(model, True)
            for k in range(self.links.shape[0]):
                if self.links[k, 0] == part and not self.corrections.is_member[self.links[k, 2]]:
                    odds[self.links[k, 1]] = -INFINITY
            self.corrections.mark(model, False)
        if len(model[0]) + len(model[1]) >= self.most_units:
            for unit in range(scores.n_units):
                odds[unit] = -INFINITY
        self.work += 20 * (scores.n_units + self.corrections.units.shape[0])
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
        cdef double[::1] own = (<SubsetScores> self.parts[0]).known_odds(rest)
        cdef double[::1] theirs = (<SubsetScores> self.parts[1]).known_odds(other)
        cdef Py_ssize_t unit, twin, count = self.parts[0].n_units
        self.odds[:count] = -INFINITY
        for unit, twin in self.twins.items():
            self.odds[unit] = own[unit] + theirs[twin]
        if (drawn := self.draw(count, 0)) >= 0:
            model = with_unit(rest, drawn), with_unit(other, self.twins[drawn])
            change = self.corrections.add_to(model, 0, NULL, 0)
            if self.uniform() < exp(change - self.corrections.add_to(self.model, 0, NULL, 0)):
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
        if self.model in self.known and not self.pinned:
            self.model = self.targets[bisect_left(self.totals, share * self.totals[len(self.totals) - 1])]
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
        blocks = {key: np.flatnonzero(numbers == key) for key in set(numbers.tolist())}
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


def balanced_choice(list strata not None, const double[::1] shares not None, Py_ssize_t offset):
    """One model from each of some lists of models, so that each unit is in about its share of them.
    The units of the second part have their `shares` from `offset` on."""
    cdef double[::1] lack = np.zeros(shares.shape[0] + 1)
    cdef Py_ssize_t j, part, unit
    cdef double merit, best
    cdef tuple model, chosen
    cdef list result = []
    for stratum in strata:
        for j in range(shares.shape[0]):
            lack[j] += shares[j]
        best = -INFINITY
        for model in stratum:
            merit = 0
            for part in range(2):
                for unit in <tuple> model[part]:
                    if not 0 <= offset * part + unit < shares.shape[0]:
                        raise IndexError(f"There is no unit {unit}.")
                    merit += lack[offset * part + unit] - 0.5
            if merit > best + 1e-6:
                best, chosen = merit, model
        if best > -INFINITY:
            for part in range(2):
                for unit in <tuple> chosen[part]:
                    lack[offset * part + unit] -= 1
            result.append(chosen)
    return result
