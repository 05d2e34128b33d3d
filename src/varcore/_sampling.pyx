"""The per-candidate loops of a Gibbs sampler of linear models."""

import numpy as np

from libc.math cimport INFINITY, log1p

from varcore._dispatch cimport loops
from varcore._table cimport GainTerms, padded


cdef class Candidates:
    """Columns with the log likelihood gradient·b - b'·G·b/2, normal priors and prior `log_odds`.

    `curvature` is the diagonal of G, and its rows are given as they are needed. With a finite
    `shape` the prior variance is shared, and is IG(shape, scale) in the empty model. With a finite
    `n_rows`, the noise level of so many rows is refitted, from that of a model that gains `fit`.
    """

    cdef readonly Py_ssize_t count
    cdef public double fit
    cdef double shape, scale, n_rows
    cdef double[:, ::1] given, scratch
    cdef list rows

    def __cinit__(
        self, gradient, curvature, log_odds, precision, prior_mean, double shape, double scale,
        double n_rows,
    ):
        self.count, self.shape, self.scale, self.n_rows = len(gradient), shape, scale, n_rows
        given = np.zeros((5, padded(self.count + 1)))
        for row, values in enumerate([gradient, curvature, log_odds, precision, prior_mean]):
            given[row, :self.count] = values
        self.given, self.scratch, self.rows = given, np.zeros_like(given[:2]), [None] * self.count

    def has_row(self, Py_ssize_t column):
        return self.rows[self.checked(column)] is not None

    def set_rows(self, columns, values):
        """Give some rows of G."""
        rows = np.zeros((len(columns), self.given.shape[1]))
        rows[:, :self.count] = values
        for column, row in zip(columns, rows):
            self.rows[self.checked(column)] = Row(row)

    cdef Py_ssize_t checked(self, Py_ssize_t column) except -1:
        if not 0 <= column < self.count:
            raise IndexError(f"There is no column {column}.")
        return column

    cdef const double* row(self, Py_ssize_t column) except NULL:
        if not self.has_row(column):
            raise KeyError(column)
        return &(<Row> self.rows[column]).values[0]

    def precision(self, tuple members not None):
        """That of the members' coefficients."""
        cdef Py_ssize_t i, j, column, k = len(members)
        cdef const double* row
        result = np.empty((k, k))
        cdef double[:, ::1] out = result
        for i in range(k):
            row, column = self.row(members[i]), members[i]
            for j in range(k):
                out[i, j] = row[self.checked(members[j])]
            out[i, i] += self.given[3, column]
        return result

    def log_odds(self, tuple members not None, const double[:, ::1] lower not None, double cost):
        """From the Cholesky factor of their `precision`: what some members add to the log
        likelihood, and the log odds of each model with one column more, less the `cost`."""
        cdef Py_ssize_t i, j, k = len(members), width = self.given.shape[1]
        if lower.shape[0] != k or lower.shape[1] != k:
            raise ValueError("The factor needs a row and a column for each member.")
        result = np.zeros(width + k * (k + 3))
        cdef double[::1] out = result
        cdef const double** rows = <const double**> (&out[0] + width)
        cdef double* scores = &out[0] + width + k
        cdef double* sizes = scores + k
        cdef double* root = sizes + k
        cdef double* g = &self.scratch[0, 0]
        cdef double* h = &self.scratch[1, 0]
        cdef double fit = 0, moment = 0, pull, ridge
        loops().invert(&lower[0, 0], k, k, root)
        for i in range(k):
            rows[i], j = self.row(members[i]), members[i]
            pull = self.given[0, j] + self.given[3, j] * self.given[4, j]
            fit -= self.given[3, j] * self.given[4, j] * self.given[4, j] / 2
            for j in range(i, k):
                scores[j] += pull * root[i * k + j]
        for i in range(k):
            for j in range(i, k):
                sizes[i] += root[i * k + j] * scores[j]
                moment += root[i * k + j] * root[i * k + j]
            fit, moment = fit + scores[i] * scores[i] / 2, moment + sizes[i] * sizes[i]

        loops().project(rows, k, 0, width, sizes, g, h)
        for j in range(width):
            g[j], h[j] = self.given[0, j] - g[j], self.given[1, j] - h[j]
        cdef GainTerms terms = GainTerms(
            g, h, NULL, &self.given[3, 0], &self.given[4, 0], 0, self.count, self.count,
            self.shape + k / 2.0, 1, 0,
        )
        if self.shape < INFINITY:
            ridge = terms.shape / (self.scale + moment / 2)
            terms.precision, terms.n_precisions = &ridge, 1
        loops().candidate_gains(&terms, self.count, &out[0])
        if self.n_rows < INFINITY:
            loops().add_noise_gains(&terms, self.count, fit - self.fit, self.n_rows, &out[0])
            pull = min(2 * (fit - self.fit) / self.n_rows, 0.5)
            cost -= self.n_rows / 2 * (log1p(-pull) + pull)
        for j in range(self.count):
            out[j] += self.given[2, j] - cost
        for j in members:
            out[j] = -INFINITY
        return fit, result[:self.count]


cdef class Row:
    cdef const double[::1] values

    def __cinit__(self, values):
        self.values = values


def shares(const double[::1] log_odds not None, double cost=0):
    """The probabilities of exclusive additions beside none, for log odds less a `cost`. A second
    row has their running totals."""
    cdef Py_ssize_t j, count = log_odds.shape[0]
    cdef double top = cost, total = 0
    result = np.empty((2, padded(count + 1)))
    cdef double[:, ::1] out = result
    for j in range(count):
        top = max(top, log_odds[j])
    for j in range(out.shape[1]):
        out[0, j] = (log_odds[j] if j < count else cost) - top
    loops().exponentiate(&out[0, 0], out.shape[1])
    for j in range(count + 1):
        if j < count and log_odds[j] == -INFINITY:
            out[0, j] = 0
        total += out[0, j]
        out[1, j] = total
    total = 1 / total
    for j in range(count):
        out[0, j] *= total
        out[1, j] *= total
    return result[0, :count], result[1, :count]
