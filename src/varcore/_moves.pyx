"""The predicted change in score of every move from a model, among the columns of a pool.

A pool's columns are numbered by their *slots*. The loops here take each unit for one column.
"""

import numpy as np

from varcore._blocks import crosses, grams
from varcore._stack import probe_vectors
from varcore._steps import capped_odds, forward_path, largest

from libc.math cimport INFINITY, copysign, sqrt

from varcore._dispatch cimport loops
from varcore._rows cimport Coefficients, ModelRows
from varcore._table cimport GainTerms, padded


cdef class SlotTable:
    """The prior of one part, for the slots of a padded `pool`.

    Parameters
    ----------
    terms : the term in each slot.
    log_odds : (n_slots,), each unit's own prior log odds, and -inf for what is not a unit.
    uncounted : the slots of the units that do not count in a model's size.
    size_priors : the log prior of a model of size 0, 1, ..., n_slots + 1 at least.
    marginals : the precisions and the means of the coefficients' priors, each of shape (n_slots,),
        or None if their variance is shared and learned.
    """

    cdef readonly object pool, log_odds
    cdef readonly list terms, uncounted
    cdef readonly Py_ssize_t n_slots
    cdef const double[:, ::1] values
    cdef const double[::1] odds, size_priors, precision, prior_mean
    cdef bint is_learned

    def __init__(self, pool, list terms, log_odds, list uncounted, size_priors, marginals):
        self.pool, self.terms, self.log_odds, self.uncounted = pool, terms, log_odds, uncounted
        self.values, self.odds, self.size_priors = pool, log_odds, size_priors
        self.is_learned, self.n_slots = marginals is None, self.values.shape[0]
        sizes = [len(terms), len(log_odds)]
        if not self.is_learned:
            self.precision, self.prior_mean = marginals
            sizes += map(len, marginals)
        if set(sizes) != {self.n_slots} or len(size_priors) < self.n_slots + 2:
            raise ValueError("Give a term and a prior for each slot, and a prior for each size.")
        if not all([0 <= slot < self.n_slots for slot in uncounted]):
            raise IndexError("An uncounted unit has no slot.")


cdef class Moves:
    """The moves in one part of a model, under the bound's quadratic in that part.

    The members are those of the part's coefficients whose slots hold units. `boost` multiplies the
    gradients, and `room` is how many more units may enter. `optimum_weight` is as in
    `ModelRows.derivatives`. All but the removals need `receive` first.

    Attributes
    ----------
    members : their slots.
    step : the change in the prior of the model's size when a unit joins it.
    removals : (n_members,), the change in score when each member leaves.
    curvature, gradient : (n_slots,), those of each column, before the members are allowed for in
        the curvature.
    overlap : (n_coefficients, n_slots). Its squares are what the members explain of that.
    gains : (n_slots,), the change in the bound when each column enters.
    odds : (n_slots,), what it adds to the log prior beyond `step`, or -inf for a member.
    additions : (n_slots,), the change in score, which is gains + odds + step.
    """

    cdef readonly ModelRows rows
    cdef readonly SlotTable slots
    cdef readonly int index
    cdef readonly Py_ssize_t room
    cdef readonly double boost, optimum_weight, step, noise_rows
    cdef readonly list members
    cdef readonly object removals, curvature, gradient, overlap, gains, odds, additions
    cdef list positions
    cdef Py_ssize_t size
    cdef double shape, ridge, zero
    cdef const double[:, ::1] mixes, sums
    cdef double[::1] fitted
    cdef object weights

    def __init__(
        self, ModelRows rows not None, bint index, SlotTable slots not None, double boost,
        Py_ssize_t room, double optimum_weight,
    ):
        cdef Coefficients* coefs = rows.parts + index
        cdef Py_ssize_t position, slot
        if slots.n_slots == 0 or slots.values.shape[1] != rows.length:
            raise ValueError("The pool needs some columns, padded for the model's rows.")
        self.rows, self.index, self.slots, self.room = rows, index, slots, room
        self.boost, self.optimum_weight = boost, optimum_weight
        self.noise_rows = 0 if index else rows.total_count
        self.shape = coefs.divergence.shape
        self.ridge = self.shape / coefs.divergence.scale
        self.members, self.positions, self.size = [], [], 0
        for position, slot in enumerate(rows.slots[index]):
            if slot >= slots.n_slots:
                raise IndexError(f"There is no slot {slot}.")
            if slots.odds[slot] > -INFINITY:
                self.members.append(slot)
                self.positions.append(position)
                self.size += slot not in slots.uncounted
        if self.size > slots.n_slots:
            raise ValueError("A slot is in the model twice.")
        self.step = slots.size_priors[self.size + 1] - slots.size_priors[self.size]
        self.removals = self.find_removals()

    cdef GainTerms terms_of(self, const double* gradient, const double* curvature) noexcept:
        """Those of all the slots, for `candidate_gains`."""
        cdef GainTerms result = GainTerms(
            gradient, curvature, NULL, &self.ridge, &self.zero, 0, 1, 1, self.shape, self.boost,
            self.noise_rows,
        )
        if not self.slots.is_learned:
            result.precision = &self.slots.precision[0]
            result.prior_mean = &self.slots.prior_mean[0]
            result.n_precisions = result.n_prior_means = self.slots.n_slots
        return result

    cdef inline double precision_of(self, Py_ssize_t slot) noexcept:
        return self.ridge if self.slots.is_learned else self.slots.precision[slot]

    cdef inline double prior_mean_of(self, Py_ssize_t slot) noexcept:
        return 0 if self.slots.is_learned else self.slots.prior_mean[slot]

    cdef GainTerms as_candidates(self, double[:, ::1] work) noexcept:
        """Each member as a candidate for the model without it. The first two rows of `work` have
        their means and variances, and get their gradients and curvatures. The next two get their
        priors."""
        cdef Py_ssize_t i, count = len(self.members)
        for i in range(count):
            work[2, i] = self.precision_of(self.members[i])
            work[3, i] = self.prior_mean_of(self.members[i])
            work[0, i] = work[0, i] / work[1, i] - work[2, i] * work[3, i]
            work[1, i] = 1 / work[1, i] - work[2, i]
        return GainTerms(
            &work[0, 0], &work[1, 0], NULL, &work[2, 0], &work[3, 0], 0, count, count, INFINITY,
            self.boost, 0,
        )

    cdef object find_removals(self):
        """A learned prior variance is taken as it would be without the smallest member."""
        cdef Coefficients* coefs = self.rows.parts + self.index
        cdef Py_ssize_t i, j, position, k = coefs.size, count = len(self.members)
        if not count:
            return np.empty(0)
        cdef double least = INFINITY, ridge, floor
        memory = np.zeros((5, padded(count)))
        cdef double[:, ::1] work = memory
        for i, position in enumerate(self.positions):
            work[0, i] = coefs.mean[position]
            for j in range(position, k):
                work[1, i] += coefs.mean[k + position * k + j] ** 2
            least = min(least, work[0, i] ** 2 + work[1, i])
        cdef GainTerms terms = self.as_candidates(work)
        terms.boost, terms.rows = 1 / self.boost, -self.noise_rows
        if self.slots.is_learned:
            floor = (self.rows.variance_prior if self.index else self.rows.mean_prior).start.scale
            terms.shape = self.shape - 0.5
            ridge = terms.shape / max(coefs.divergence.scale - least / 2, floor)
            terms.precision, terms.n_precisions = &ridge, 1
        loops().candidate_gains(&terms, count, &work[4, 0])
        for i in range(count):
            work[4, i] = -work[4, i] - self.prior_gain(self.members[i])
        return memory[4, :count]

    cpdef double prior_gain(self, Py_ssize_t slot) except? 1:
        """What the member in a slot adds to the log prior."""
        cdef Py_ssize_t size = max(self.size, 1)
        if slot not in self.members:
            raise IndexError(f"There is no member in slot {slot}.")
        if slot in self.slots.uncounted:
            return self.slots.odds[slot]
        return self.slots.odds[slot] + (
            self.slots.size_priors[size] - self.slots.size_priors[size - 1]
        )

    def receive(self, mixes, products):
        """Take the model's `newton_steps` and its `pool_products`, and score the additions."""
        cdef Coefficients* coefs = self.rows.parts + self.index
        cdef Py_ssize_t j, k = coefs.size, count = self.slots.n_slots
        if products.shape != (k + 2, count) or mixes.shape[0] <= k or mixes.shape[1] < k:
            raise ValueError("These are not the steps and the products of this model.")
        mixed = mixes[:k + 1, :k] @ products[2:]
        memory = np.empty((3, padded(count)))
        cdef double[:, ::1] sums = mixed, out = memory
        cdef const double[:, ::1] plain = products
        self.mixes, self.sums, self.fitted = mixes, sums, np.empty(k)
        for j in range(k):
            self.fitted[j] = coefs.mean[j]
        for j in range(count):
            sums[0, j] = plain[1, j] - sums[0, j]
        cdef GainTerms terms = self.terms_of(&sums[0, 0], &plain[0, 0])
        terms.overlap, terms.n_overlaps = &sums[1, 0], k
        if self.room:
            loops().candidate_gains(&terms, count, &out[0, 0])
        else:
            out[0, :] = -INFINITY
        for j in range(count):
            out[1, j] = self.slots.odds[j]
        for j in self.members:
            out[1, j] = -INFINITY
        for j in self.slots.uncounted:
            out[1, j] -= self.step
        for j in range(count):
            out[2, j] = out[0, j] + out[1, j] + self.step
        self.curvature, self.gradient, self.overlap = products[0], mixed[0], mixed[1:]
        self.gains, self.odds, self.additions = memory[:, :count]

    cdef double[::1] left(self):
        """The curvature of each column that the members leave."""
        cdef Py_ssize_t i, j
        if self.additions is None:
            raise ValueError("The model's products have not been received.")
        cdef double[::1] result = np.array(self.curvature)
        for i in range(1, self.sums.shape[0]):
            for j in range(result.shape[0]):
                result[j] -= self.sums[i, j] * self.sums[i, j]
        return result

    cpdef object row_curvature(self):
        """That of the log likelihood in each row's linear predictor, of shape (n_rows,)."""
        if self.weights is None:
            self.weights = self.rows.derivatives(self.index, self.optimum_weight)[0].copy()
        return self.weights

    def gram(self, slots):
        """The curvature matrix of some slots, given the members. For `slots` of shape (..., k) it
        has shape (..., k, k)."""
        overlap, size = self.overlap.T[slots], slots.shape[slots.ndim - 1]
        result = grams(self.slots.pool, slots.ravel(), size, self.row_curvature())
        result = result.reshape(*slots.shape, size)
        result -= overlap @ overlap.swapaxes(-1, -2)
        return result

    def forward(self, singles, Py_ssize_t count, Py_ssize_t steps):
        """Forward selection among the `count` slots that are best by `singles`. Returns the slots
        in the order in which they enter, and the change in score after each of those `steps`."""
        cdef Py_ssize_t i, slot
        cdef list chosen = sorted(largest(singles, count), key=self.slots.terms.__getitem__)
        if not chosen:
            return [], np.empty(0)
        gram, memory = self.gram(np.array(chosen, np.intp)), np.empty((3, len(chosen)))
        cdef double[:, ::1] work = memory
        cdef const double[::1] odds = self.odds
        for i, slot in enumerate(chosen):
            work[1, i], work[2, i] = self.precision_of(slot), odds[slot]
            work[0, i] = self.sums[0, slot] + work[1, i] * self.prior_mean_of(slot)
        order, totals = forward_path(gram, *memory, steps, self.noise_rows)
        cdef const double* priors = &self.slots.size_priors[self.size]
        changes = [totals[i] + priors[i + 1] - priors[0] for i in range(len(order))]
        return [chosen[i] for i in order], np.array(changes)

    def exchanges(self):
        """The change in the bound when each slot's column replaces each member, of shape
        (n_members, n_slots).

        Without a member of size z, a column whose regression on it is b has z·b more gradient and
        b² more curvature. Both are given the other members, in units of the member's error.
        """
        cdef double[::1] left = self.left()
        cdef Py_ssize_t i, j, c, position, k = self.fitted.shape[0], count = self.slots.n_slots
        cdef Py_ssize_t n_members = len(self.members)
        result = np.empty((n_members + 2, padded(count)))
        cdef double[:, ::1] out = result, work = np.zeros((6, padded(n_members + 1)))
        cdef double* g = &out[n_members, 0]
        cdef double* h = &out[n_members + 1, 0]
        cdef double weight
        for i, position in enumerate(self.positions):
            work[0, i] = self.fitted[position] + self.mixes[0, position]
            for c in range(position, k):
                work[1, i] += self.mixes[1 + c, position] ** 2
            work[5, i] = 1 / sqrt(work[1, i])
        cdef GainTerms terms = self.as_candidates(work)
        loops().candidate_gains(&terms, n_members, &work[4, 0])
        terms = self.terms_of(g, h)
        terms.shape, terms.rows = INFINITY, 0
        for i, position in enumerate(self.positions):
            for j in range(count):
                h[j] = 0
            for c in range(position, k):
                weight = self.mixes[1 + c, position] * work[5, i]
                for j in range(count):
                    h[j] += weight * self.sums[1 + c, j]
            weight = (self.fitted[position] + self.mixes[0, position]) * work[5, i]
            for j in range(count):
                g[j], h[j] = self.sums[0, j] + weight * h[j], left[j] + h[j] * h[j]
            loops().candidate_gains(&terms, count, &out[i, 0])
            for j in range(count):
                out[i, j] -= work[4, i]
        return result[:n_members, :count]

    def tabulate(self, const double[:, :] exchanges not None, const double[::1] removals not None):
        """The change in score of every move, of shape (1 + n_members, n_slots). Row 0 is for no
        unit leaving, and column 0 for none entering."""
        cdef Py_ssize_t i, j, slot, count = self.slots.n_slots, n_members = len(self.members)
        if not exchanges.shape[0] == removals.shape[0] == n_members or exchanges.shape[1] != count:
            raise ValueError("Give a removal and a row of exchanges for each member.")
        result = np.empty((1 + n_members, count))
        result[0] = self.additions
        cdef double[:, ::1] out = result
        cdef const double[::1] odds = self.odds
        cdef double lost
        out[0, 0] = -INFINITY
        for i, slot in enumerate(self.members):
            lost = self.slots.odds[slot] - self.step * (slot in self.slots.uncounted)
            for j in range(count):
                out[1 + i, j] = exchanges[i, j] + odds[j] - lost
            out[1 + i, 0] = removals[i]
        return result

    def toggle_odds(self, double limit):
        """The odds that each slot's unit leaves if it is a member, or else enters, of shape
        (n_slots,). Log odds above the `limit`, or not a number, count as that."""
        changes = np.array(self.additions)
        changes[self.members] = self.removals
        return capped_odds(np.fmin(changes, limit), limit)

    def probe(self):
        """The `probe_vectors` with the whole basis."""
        if self.additions is None:
            raise ValueError("The model's products have not been received.")
        count = self.fitted.shape[0]
        return probe_vectors(self.rows, self.index, self.optimum_weight, self.mixes, 0, count)

    def sketch(self, list slots not None, Py_ssize_t count):
        """Deal some columns into `count` sums, each with unit curvature and a positive gradient.
        Returns those times the rows' curvature, of shape (count, n_rows)."""
        cdef const double[::1] curvature = self.curvature, gradient = self.gradient
        cdef Py_ssize_t i, place, slot
        cdef double size
        result = np.zeros((min(count, len(slots)), self.rows.n))
        cdef double[:, ::1] out = result
        for place, slot in enumerate(slots if count > 0 else ()):
            if not 0 <= slot < self.slots.n_slots:
                raise IndexError(f"There is no slot {slot}.")
            size, place = copysign(1 / sqrt(curvature[slot]), gradient[slot]), place % count
            for i in range(self.rows.n):
                out[place, i] += size * self.slots.values[slot, i]
        result *= self.row_curvature()
        return result

    def best_pair(self, list firsts not None, const double[::1] singles not None, double floor):
        """The slots of the best two columns to add, of which the first is among the `firsts` and
        the second has a finite value in `singles`. It is empty unless the change in score is above
        the `floor`. Ties are broken as by `largest`."""
        cdef double[::1] left = self.left()
        cdef Py_ssize_t row, first, j, count = self.slots.n_slots
        if singles.shape[0] != count:
            raise ValueError("Give one value for each slot.")
        rows = np.array(firsts, np.intp)
        products = crosses(self.slots.pool, rows, np.arange(count), self.row_curvature())
        products -= self.overlap[:, rows].T @ self.overlap
        cdef const double[:, ::1] cross = products
        cdef const double[::1] odds = self.odds, additions = self.additions
        cdef double[:, ::1] work = np.empty((3, padded(count)))
        cdef GainTerms terms = self.terms_of(&work[0, 0], &work[1, 0])
        cdef const double* priors = &self.slots.size_priors[min(self.size, count - 1)]
        cdef double inverse, slope, base
        cdef float top = floor, change
        cdef list result = []
        for row, first in enumerate(firsts):  # one step of orthogonal least squares for each
            inverse = 1 / (max(left[first], 0) + self.precision_of(first))
            for j in range(count):
                slope = cross[row, j] * inverse
                work[0, j] = self.sums[0, j] - slope * self.sums[0, first]
                work[1, j] = left[j] - slope * cross[row, j]
            loops().candidate_gains(&terms, count, &work[2, 0])
            base = additions[first] + priors[2] - priors[1]
            for j in range(count):
                change = work[2, j] + base + odds[j]
                if change > top and j != first and singles[j] > -INFINITY:
                    top, result = change, [first, j]
        return result


def leading_cells(const double[:, ::1] changes not None, Py_ssize_t count, double floor):
    """The `count` best additions, swaps and removals in a table of `Moves.tabulate`, if they are
    above the `floor`. Each is its loss in single precision, its row and its column."""
    cdef Py_ssize_t row, column, at, width = changes.shape[1] - 1
    cdef list cells = [(0, column) for column in largest(changes[0], count, floor)]
    if changes.shape[0] > 1:
        table = np.asarray(changes)
        swaps = largest(table[1:, 1:].ravel(), count, floor)
        cells += [(1 + at // width, 1 + at % width) for at in swaps]
        cells += [(1 + row, 0) for row in largest(table[1:, 0].copy(), count, floor)]
    return [(<float> -changes[row, column], row, column) for row, column in cells]
