"""The loops of a Newton step, for a stack of models at once.

A stack is a list of `ModelRows`. Its arrays have a leading axis over the models, and room for the
largest. The caller factorises the matrices in between.
"""

import numpy as np

from libc.math cimport exp, fabs, log, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from varcore cimport _table as kinds
from varcore._dispatch cimport loops
from varcore._rows cimport CHUNK, NEW_VARIANCE, Coefficients, Lanes, ModelRows, Renewal, renew
from varcore._table cimport PAD, Matrix, aligned, padded

PADDING = PAD


cdef class Sums(Lanes):
    """Sums over the rows, of one part. Each job has `stride` values of its own to add to."""

    cdef bint part
    cdef double optimum_weight
    cdef Py_ssize_t largest, stride
    cdef double* values

    def __dealloc__(self):
        free(self.values)

    cdef void prepare(self, list stack, bint part, double optimum_weight) except *:
        cdef ModelRows rows
        self.take(stack)
        self.part, self.optimum_weight, self.largest = part, optimum_weight, 1
        for rows in stack:
            self.largest = max(self.largest, rows.parts[part].size)

    cdef void allocate(self, Py_ssize_t stride) except *:
        self.stride = stride
        self.values = <double*> calloc(len(self.stack) * self.width * stride + 1, sizeof(double))
        if self.values == NULL:
            raise MemoryError

    cdef double* total(self, Py_ssize_t model) noexcept:
        """Add a model's lanes to its first."""
        cdef Py_ssize_t lane, i
        cdef double* result = self.values + model * self.width * self.stride
        for lane in range(1, (<ModelRows> self.stack[model]).n_lanes):
            for i in range(self.stride):
                result[i] += result[lane * self.stride + i]
        return result


cdef class Grams(Sums):
    cdef int work(
        self, ModelRows rows, Py_ssize_t job, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        cdef double curvature[CHUNK]
        cdef double score[CHUNK]
        cdef Coefficients* coefs = rows.parts + self.part
        cdef Py_ssize_t count
        while start < stop:
            count = min(stop - start, <Py_ssize_t> CHUNK)
            rows.fill_derivatives(self.part, self.optimum_weight, start, count, curvature, score)
            loops().gram(
                coefs.columns, coefs.size, start, count, curvature, score,
                self.values + job * self.stride,
            )
            start += count
        return 0


def precisions(list stack not None, bint part, double optimum_weight=0):
    """The bound's curvature in a part's coefficients, with the identity where a model has no more.
    The matrices are padded to a multiple of `PADDING`.

    Each model keeps the gradient as its `slope`. See `ModelRows.derivatives`."""
    cdef Grams task = Grams.__new__(Grams)
    cdef ModelRows rows
    cdef Coefficients* coefs
    cdef double* sums
    cdef Py_ssize_t model, i, j, k
    task.prepare(stack, part, optimum_weight)
    task.allocate(task.largest * (task.largest + 1))
    task.run()
    result = np.zeros((len(stack), padded(task.largest), padded(task.largest)))
    cdef double[:, :, ::1] out = result
    for model, rows in enumerate(stack):
        coefs, sums = rows.parts + part, task.total(model)
        k = coefs.size
        memcpy(coefs.slope, sums + k * k, k * sizeof(double))
        (rows.variance_prior if part else rows.mean_prior).add_to(
            k, coefs.divergence, coefs.mean, sums, coefs.slope
        )
        for i in range(k):
            for j in range(i + 1):
                out[model, i, j] = out[model, j, i] = sums[i * k + j]
        for i in range(k, padded(task.largest)):
            out[model, i, i] = 1
    return result


cdef void check_stack(list stack, bint part, const double[:, :, ::1] lowers) except *:
    cdef ModelRows rows
    if len(stack) != lowers.shape[0] or lowers.shape[1] != lowers.shape[2]:
        raise ValueError("Give one square matrix for each model.")
    for rows in stack:
        if rows is None or rows.parts[part].size > lowers.shape[1]:
            raise ValueError("A matrix is smaller than its model.")


cdef void solve(
    const Coefficients* coefs, const double* lower, Py_ssize_t stride, double* step, double* root
) noexcept nogil:
    """root[:] = inv(lower).T; step[:] = root @ root.T @ slope"""
    cdef Py_ssize_t i, j, k = coefs.size
    cdef double total
    loops().invert(lower, stride, k, root)
    for j in range(k):
        step[j] = 0
    for i in range(k):
        for j in range(i, k):
            step[j] += coefs.slope[i] * root[i * k + j]
    for i in range(k):
        total = 0
        for j in range(i, k):
            total += root[i * k + j] * step[j]
        step[i] = total


def inverse_root(const double[:, ::1] lower not None):
    """``inv(lower).T``, for a lower triangular matrix."""
    cdef Py_ssize_t k = lower.shape[0]
    if lower.shape[1] != k:
        raise ValueError("The matrix must be square.")
    result = np.empty((k, k))
    cdef double[:, ::1] out = result
    loops().invert(&lower[0, 0], k, k, &out[0, 0])
    return result


def newton_steps(list stack not None, bint part, const double[:, :, ::1] lowers not None):
    """From the Cholesky factors of the `precisions`: for each model, the Newton step as a row, and
    below it the transposed root of the covariance."""
    check_stack(stack, part, lowers)
    cdef Py_ssize_t model, i, j, k, size = lowers.shape[1]
    cdef ModelRows rows
    result = np.zeros((len(stack), size + 1, size))
    cdef double[:, :, ::1] out = result
    cdef double[::1] root = np.empty(size * size)
    for model, rows in enumerate(stack):
        k = rows.parts[part].size
        solve(rows.parts + part, &lowers[model, 0, 0], size, &out[model, 0, 0], &root[0])
        for i in range(k):
            for j in range(i, k):
                out[model, 1 + j, i] = root[i * k + j]
    return result


cdef double flattening(ModelRows rows) noexcept:
    """The log variance's curvature over that at fixed weights: 1 - E[v²]/((ν + 1)·E v), for the
    ratios v. It is kept from 0, where a step would run away."""
    return max(1 - rows.sums.second / (rows.sums.first * (rows.dof + 1)), 0.4)


def take_steps(
    list stack not None, bint part, const double[:, :, ::1] lowers not None, bint flattens=False
):
    """Give each model the factor of its Newton step. If it `flattens`, the mean of q(α) goes as
    much further as Student-t weights flatten the bound. Returns the changes in the bounds."""
    check_stack(stack, part, lowers)
    cdef Py_ssize_t model, i
    cdef ModelRows rows
    cdef Coefficients* coefs
    cdef double length
    cdef list before = [rows.lower_bound() for rows in stack]
    for model, rows in enumerate(stack):
        coefs, length = rows.parts + part, 1 / flattening(rows) if flattens else 1
        rows.swap(part)
        solve(coefs, &lowers[model, 0, 0], lowers.shape[1], coefs.mean, coefs.mean + coefs.size)
        for i in range(coefs.size):
            coefs.mean[i] = coefs.former[i] + length * coefs.mean[i]
    renew(stack, <Renewal> part)
    return [rows.lower_bound() - <double> before[model] for model, rows in enumerate(stack)]


def fit_levels(list stack not None, double prior_variance):
    """For models with normal noise of constant variance: give the log variance its best factor, by
    scalar iteration. Returns the changes in the bounds."""
    cdef ModelRows rows
    cdef Py_ssize_t model
    cdef double* factor
    cdef double half, log_half_squares, level, spread, target, step
    cdef int _
    for rows in stack:
        if rows is None or rows.parts[1].size != 1:
            raise ValueError("The log variance must have one coefficient.")
    cdef list before = [rows.lower_bound() for rows in stack]
    for rows in stack:
        half, factor = rows.total_count / 2, rows.parts[1].mean
        log_half_squares = log(rows.sums.first / 2) + factor[0] - factor[1] * factor[1] / 2
        level = log_half_squares - log(half)
        for _ in range(50):
            target = half + level / prior_variance
            spread = 1 / (target + 1 / prior_variance)
            step = (exp(log_half_squares - level + spread / 2) - target) * spread
            level += step
            if fabs(step) < 1e-12:
                break
        rows.swap(1)
        rows.parts[1].mean[0], rows.parts[1].mean[1] = level, sqrt(spread)
    renew(stack, NEW_VARIANCE)
    return [rows.lower_bound() - <double> before[model] for model, rows in enumerate(stack)]


def probe_vectors(
    ModelRows rows not None, bint part, double optimum_weight, const double[:, ::1] mixes not None,
    Py_ssize_t n_skipped, Py_ssize_t count,
):
    """The rows' curvature, their gradient after the Newton step, and `count` further vectors, of
    shape (2 + count, n_rows). `mixes` are the model's `newton_steps`.

    Those vectors are the rows of root' @ design * curvature after the first `n_skipped`, dealt into
    `count` sums.
    """
    cdef Coefficients* coefs = rows.parts + part
    cdef Py_ssize_t k = coefs.size, i, j, r, chunk, start, length
    if mixes.shape[0] <= k or mixes.shape[1] < k or count < 0 or n_skipped < 0:
        raise ValueError("These are not the steps of this model.")
    result = np.zeros((2 + count, rows.n))
    cdef double[:, ::1] out = result, dealt = np.zeros((1 + count, k))
    cdef double fitted[CHUNK]
    dealt[0, :] = mixes[0, :k]
    for r in range(k - n_skipped if count else 0):
        for j in range(k):
            dealt[1 + r % count, j] += mixes[1 + n_skipped + r, j]
    with nogil:
        for chunk in range((rows.n + CHUNK - 1) // CHUNK):
            start = chunk * CHUNK
            length = min(rows.n - start, <Py_ssize_t> CHUNK)
            rows.fill_derivatives(
                part, optimum_weight, start, length, &out[0, start], &out[1, start]
            )
            for r in range(1 + count):
                memset(fitted, 0, length * sizeof(double))
                for j in range(k):
                    for i in range(length if dealt[r, j] else 0):
                        fitted[i] += dealt[r, j] * coefs.columns[j][start + i]
                for i in range(length):
                    out[1 + r, start + i] += (1 if r else -1) * fitted[i] * out[0, start + i]
    return result


cdef class PoolProducts(Sums):
    cdef Py_ssize_t[::1] n_slots
    cdef size_t[::1] addresses

    cdef int work(
        self, ModelRows rows, Py_ssize_t job, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        cdef Coefficients* coefs = rows.parts + self.part
        cdef Py_ssize_t n_vectors = (coefs.size + 5) // 4 * 4
        cdef Py_ssize_t n_slots = self.n_slots[job // self.width]
        cdef const double* pool = <const double*> self.addresses[job // self.width]
        cdef Py_ssize_t count = min(stop - start, <Py_ssize_t> CHUNK), i, j
        cdef void* memory = calloc(n_vectors * count + padded(n_slots) + PAD, sizeof(double))
        if memory == NULL:
            return -1
        cdef double* vectors = aligned(memory)
        cdef const double* centre = vectors + n_vectors * count
        cdef double* weighted
        cdef Matrix band = Matrix(NULL, kinds.CENTRED, False, 0, n_slots, 8 * rows.length)
        while start < stop:
            count = min(stop - start, <Py_ssize_t> CHUNK)
            rows.fill_derivatives(
                self.part, self.optimum_weight, start, count, vectors, vectors + count
            )
            for j in range(coefs.size):
                weighted = vectors + (2 + j) * count
                for i in range(count):
                    weighted[i] = vectors[i] * coefs.columns[j][start + i]
            band.data, band.n_rows = <const char*> (pool + start), count
            loops().products(&band, centre, vectors, n_vectors, 1, self.values + job * self.stride)
            start += count
        free(memory)
        return 0


def pool_products(list stack not None, bint part, list pools not None, double optimum_weight=0):
    """For each model, an array with a column for each padded row x of its pool. With a part's
    `derivatives` and design, that column is

    curvature @ x**2, gradient @ x, *(design * curvature) @ x
    """
    cdef PoolProducts task = PoolProducts.__new__(PoolProducts)
    cdef ModelRows rows
    cdef const double[:, ::1] pool
    cdef double[:, ::1] out
    cdef Py_ssize_t model, j, n_slots, most = 0
    cdef double* sums
    cdef list result = []
    task.prepare(stack, part, optimum_weight)
    if len(pools) != len(stack):
        raise ValueError("Give a pool for each model.")
    task.n_slots, task.addresses = np.empty(len(stack), np.intp), np.empty(len(stack), np.uintp)
    for model, rows in enumerate(stack):
        pool = pools[model]
        if pool is None or not pool.shape[0] or rows.length != pool.shape[1]:
            raise ValueError("The pool needs some columns, padded for the models' rows.")
        task.n_slots[model], task.addresses[model] = pool.shape[0], <size_t> &pool[0, 0]
        most = max(most, pool.shape[0])
    task.allocate((task.largest + 5) // 4 * 4 * padded(most))
    task.run((task.largest + 2) * most)
    for model, rows in enumerate(stack):
        sums, n_slots = task.total(model), task.n_slots[model]
        result.append(np.empty((rows.parts[part].size + 2, n_slots)))
        out = result[model]
        for j in range(out.shape[0]):
            memcpy(&out[j, 0], sums + j * padded(n_slots), n_slots * sizeof(double))
    return result
