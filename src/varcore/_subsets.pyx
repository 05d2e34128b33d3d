"""The scores of subsets of some columns, under a quadratic log likelihood.

A *unit* enters whole. The first units are the columns of the same numbers, and the others are
groups of further columns. A *model* is a sorted tuple of units.
"""

import numpy as np

from varcore._steps import largest

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport INFINITY, fabs, lgamma, log, sqrt
from libc.string cimport memcpy

from varcore._dispatch cimport loops
from varcore._table cimport GainTerms, padded

cdef enum:
    MOST_TURNS = 12          # of the noise's level and the prior variance, in one fit
    FETCHED = 16             # rows of the Gram matrix at a time
    MOST_KNOWN = 2097152     # values of `log_odds` that are remembered
    ENTRY = 128              # values that take as much memory as the Python objects of one entry

# The relative change at which a fit ends, and the error at which a one-step gain is renewed.
cdef double TOLERANCE = 0.03


cpdef tuple with_unit(tuple model, Py_ssize_t unit):
    cdef Py_ssize_t place = 0
    while place < len(model) and <Py_ssize_t> model[place] < unit:
        place += 1
    return model[:place] + (unit,) + model[place:]


@cython.no_gc
cdef class Row:
    """Zeros that are quick to make, and to read from a Python container."""

    def __cinit__(self, Py_ssize_t length):
        self.values = <double*> PyMem_Calloc(length, sizeof(double))
        if self.values == NULL:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.values)


cdef inline double[::1] with_padding(values, Py_ssize_t width):
    result = np.zeros(width)
    result[:len(values)] = values
    return result


cdef class SubsetScores:
    """The log likelihood of coefficients b is gradient·b - b'·G·b/2. Their priors are normal.

    `quadratic` has these attributes:

    gradient, curvature, precision, prior_mean : (n_columns,), where the curvature is diag(G)
    groups : the columns of each unit that has several
    log_odds : (n_units,), the units' prior odds
    is_counted : (n_units,), 1 for a unit that counts in a model's size and else 0
    size_priors : the log prior of a model of size 0, 1, ..., for as many units as are allowed
    most_columns : the most that a model may have
    shape, scale : if the shape is finite, the prior variance is shared and IG(shape, scale)
    n_rows : if it is finite, the level of the noise in so many rows is fitted to each model
    start : the model to which that level has been fitted

    `fetch` gives the rows of G for a list of columns. `work` counts the multiplications.
    """

    def __cinit__(self, quadratic, fetch):
        self.n_columns, self.n_units = len(quadratic.gradient), len(quadratic.log_odds)
        self.groups, self.fetch = [list(group) for group in quadratic.groups], fetch
        self.n_singles, self.width = self.n_units - len(self.groups), padded(self.n_columns + 1)
        if not 0 <= self.n_singles <= self.n_columns - len(self.groups):
            raise ValueError("Each unit needs a column.")
        self.gradient = with_padding(quadratic.gradient, self.width)
        self.curvature = with_padding(quadratic.curvature, self.width)
        self.precision = with_padding(quadratic.precision, self.width)
        self.prior_mean = with_padding(quadratic.prior_mean, self.width)
        self.unit_odds = with_padding(quadratic.log_odds, self.width)
        self.is_counted = with_padding(quadratic.is_counted, self.width)
        self.size_priors, self.most_columns = quadratic.size_priors, quadratic.most_columns
        self.shape, self.scale, self.n_rows = quadratic.shape, quadratic.scale, quadratic.n_rows
        self.scratch, self.memory = np.zeros((2, self.width)), np.empty(0)
        self.latest = -np.arange(self.n_singles, dtype=np.float64)
        self.rows, self.fits, self.additions = [None] * self.n_columns, {}, {}
        self.first_ridge = self.precision[0]
        self.solve(self.columns_of(quadratic.start), Optimum(1, self.first_ridge))
        self.squares = self.n_rows - self.spread - self.misfit

    cdef list columns_of(self, tuple units):
        cdef Py_ssize_t unit
        cdef list result = []
        for unit in units:
            if not 0 <= unit < self.n_units:
                raise IndexError(f"There is no unit {unit}.")
            if unit < self.n_singles:
                result.append(unit)
            else:
                result += self.groups[unit - self.n_singles]
        return result

    cdef Py_ssize_t size_of(self, tuple units) except -1:
        cdef Py_ssize_t unit, result = 0
        for unit in units:
            result += self.is_counted[unit] > 0
        return result

    cdef const double* row(self, Py_ssize_t column) except NULL:
        """Those of the columns that were last found likely are fetched with it."""
        cdef const double[:, ::1] fetched
        cdef Py_ssize_t place
        cdef Row row
        if not 0 <= column < self.n_columns:
            raise IndexError(f"There is no column {column}.")
        if self.rows[column] is None:
            likely = largest(self.latest, FETCHED)
            wanted = sorted({column, *[j for j in likely if self.rows[j] is None]})
            fetched = self.fetch(wanted)
            if fetched.shape[0] != len(wanted) or fetched.shape[1] != self.n_columns:
                raise ValueError("fetch must give a whole row of G for each column.")
            for place, j in enumerate(wanted):
                self.rows[j] = row = Row(self.width)
                memcpy(row.values, &fetched[place, 0], self.n_columns * sizeof(double))
        return (<Row> self.rows[column]).values

    cdef int solve(self, list columns, Optimum at) except -1:
        """Give some columns their normal factor, whose mean and root go to the start of `memory`.

        It sets `misfit`, which is b'·G·b - 2·gradient·b at that mean; `spread`, the trace of G
        times the covariance; `moment`, the expected |b|²; and the entropy and the fixed priors'
        terms of the bound in `score_part`.
        """
        cdef Py_ssize_t i, j, c, column, k = len(columns)
        if self.memory.shape[0] < (k + 1) * (2 * k + 3):
            self.memory = np.empty(2 * (k + 1) * (2 * k + 3))
        cdef double* mean = &self.memory[0]
        cdef double* root = mean + k
        cdef double* lower = root + k * k
        cdef double* pulls = lower + k * k
        cdef Py_ssize_t* places = <Py_ssize_t*> (pulls + k)
        cdef const double* row
        cdef bint is_learned = self.shape < INFINITY
        cdef double ridge, total, variance, centre
        self.score_part, self.misfit, self.spread, self.moment = k / 2.0, 0, k, 0
        for i in range(k):
            places[i] = column = columns[i]
            row, ridge = self.row(column), at.ridge if is_learned else self.precision[column]
            pulls[i] = at.sharpness * self.gradient[column] + ridge * self.prior_mean[column]
            for j in range(i + 1):
                total = at.sharpness * row[places[j]] + (ridge if j == i else 0)
                for c in range(j):
                    total -= lower[i * k + c] * lower[j * k + c]
                lower[i * k + j] = total / lower[j * k + j] if j < i else sqrt(max(total, ridge))
            for j in range(i):
                pulls[i] -= lower[i * k + j] * pulls[j]
            pulls[i] /= lower[i * k + i]
            self.score_part -= log(lower[i * k + i])
        loops().invert(lower, k, k, root)
        for i in range(k):
            column, mean[i], variance = places[i], 0, 0
            for j in range(i, k):
                mean[i] += root[i * k + j] * pulls[j]
                variance += root[i * k + j] * root[i * k + j]
            ridge = at.ridge if is_learned else self.precision[column]
            centre = mean[i] - self.prior_mean[column]
            self.misfit -= mean[i] * (self.gradient[column] + ridge * centre / at.sharpness)
            self.spread -= ridge * variance
            self.moment += mean[i] * mean[i] + variance
            if not is_learned:
                self.score_part += (log(ridge) - ridge * (centre * centre + variance)) / 2
        self.spread /= at.sharpness
        self.work += k * k * k
        return 0

    cdef tuple fit(self, tuple units):
        """A model's bound plus its log prior, up to a constant, and the two values of its
        `Optimum`."""
        if (known := self.fits.get(units)) is not None:
            return known
        cdef list columns = self.columns_of(units)
        cdef double shape = self.shape + len(columns) / 2.0, left = 0, result
        cdef Optimum at, following = Optimum(1, self.first_ridge)
        cdef Py_ssize_t unit, _
        if len(units) >= self.size_priors.shape[0] or len(columns) > self.most_columns:
            return -INFINITY, 1.0, self.first_ridge
        for _ in range(MOST_TURNS):
            at = following
            self.solve(columns, at)
            if self.n_rows < INFINITY:
                left = max(self.squares + self.misfit, 1e-6)
                following.sharpness = max(self.n_rows - at.sharpness * self.spread, 1) / left
            if self.shape < INFINITY:
                following.ridge = shape / (self.scale + self.moment / 2)
            if max(
                fabs(following.sharpness / at.sharpness - 1), fabs(following.ridge / at.ridge - 1)
            ) < TOLERANCE:
                break
        result = self.score_part + self.size_priors[self.size_of(units)]
        if self.n_rows < INFINITY:
            result -= self.n_rows / 2 * log((left + self.spread) / self.n_rows)
        else:
            result -= (self.misfit + self.spread) / 2
        if self.shape < INFINITY:
            result += lgamma(shape) - shape * log(self.scale + self.moment / 2)
        for unit in units:
            result += self.unit_odds[unit]
        if len(self.fits) * ENTRY > MOST_KNOWN:
            self.fits.clear()
        self.fits[units] = known = result, following.sharpness, following.ridge
        return known

    cpdef double score(self, tuple units) except? 1:
        """A model's bound plus its log prior, up to a constant."""
        return self.fit(units)[0]

    cdef int fill_gains(self, list columns, Optimum at, double* out) except -1:
        """What each single column would add to the bound of a model. It leaves their gradients and
        curvatures in `scratch`."""
        cdef Py_ssize_t j, k = len(columns)
        cdef double* g = &self.scratch[0, 0]
        cdef double* h = &self.scratch[1, 0]
        self.solve(columns, at)
        cdef const double** rows = <const double**> &self.memory[k * (k + 1)]
        for j in range(k):
            rows[j] = self.row(columns[j])
        loops().project(rows, k, 0, self.width, &self.memory[0], g, h)
        for j in range(self.n_singles):
            g[j] = at.sharpness * (self.gradient[j] - g[j])
            h[j] = at.sharpness * (self.curvature[j] - at.sharpness * h[j])
        cdef double shape = self.shape + k / 2.0, ridge = shape / (self.scale + self.moment / 2)
        cdef GainTerms terms = GainTerms(
            g, h, NULL, &self.precision[0], &self.prior_mean[0], 0, self.width, self.width, shape,
            1, 0,
        )
        if self.shape < INFINITY:
            terms.precision, terms.n_precisions = &ridge, 1
        loops().candidate_gains(&terms, self.n_singles, out)
        if self.n_rows < INFINITY:
            loops().add_noise_gains(
                &terms, self.n_singles, at.sharpness * (self.squares + self.misfit),
                max(self.n_rows - at.sharpness * self.spread - 1, 1), out,
            )
        self.work += (k * k / 2 + 40) * self.n_singles
        return 0

    cdef Row known_odds(self, tuple rest):
        """The log odds of each model with one unit more, against `rest`, in a padded array.

        One step from `rest` gives those of the single columns. The best of them is checked by a
        fit. If the step was too long to be exact, all are taken again from that fit's `Optimum`.
        """
        if (known := self.additions.get(rest)) is not None:
            return known
        cdef Row result = Row.__new__(Row, self.width)
        cdef double* out = result.values
        cdef list columns = self.columns_of(rest)
        cdef Py_ssize_t j, unit, top = 0, size = self.size_of(rest)
        cdef double score, exact, cost = 0, bar = INFINITY
        cdef Optimum at
        score, at.sharpness, at.ridge = self.fit(rest)
        if len(rest) + 1 < self.size_priors.shape[0] and len(columns) < self.most_columns:
            cost, bar = self.size_priors[size] - self.size_priors[size + 1], 0
        for is_again in range(2 if self.n_singles else 0):
            self.fill_gains(columns, at, out)
            for unit in rest:
                out[unit] = -INFINITY
            for j in range(self.n_singles):
                out[j] += self.unit_odds[j] - cost * self.is_counted[j] - bar
                if not is_again and <float> out[j] > <float> out[top]:
                    top = j
            if not (is_again or out[top] > 0):
                break
            memcpy(&self.latest[0], out, self.n_singles * sizeof(double))
            exact, at.sharpness, at.ridge = self.fit(with_unit(rest, top))
            exact -= score + out[top]
            for j in range(self.n_singles):
                out[j] += exact
            if fabs(exact) < 3 * TOLERANCE:
                break
        for unit in range(self.n_singles, self.n_units):
            out[unit] = -INFINITY if unit in rest else self.score(with_unit(rest, unit)) - score
        if len(self.additions) * (self.width + ENTRY) > MOST_KNOWN:
            self.additions.clear()
        self.additions[rest] = result
        return result

    def forget(self):
        """Free the scores and the odds that have been remembered."""
        self.fits.clear()
        self.additions.clear()

    def log_odds(self, tuple rest not None):
        """Those of each model with one unit more, against this one, of shape (n_units,)."""
        cdef Row odds = self.known_odds(rest)
        return np.array(<double[:self.width]> odds.values)[:self.n_units]
