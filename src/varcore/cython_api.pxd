# The stable Cython interface of varcore:  from varcore.cython_api cimport ...
#
# Every function is thread-safe, needs no GIL and runs on the instruction set that varcore chose.
# Nothing is checked: the caller vouches for pointers and lengths.

# A candidate's change in the lower bound, and the mean and variance of its coefficient.
cdef struct OneStep:
    double gain
    double estimate
    double variance

# The fused scoring pass over a contiguous float64 matrix, row-major if `by_rows`. With
# d = X - centre (NULL for no centring), and 0 where X is NaN:
#     out[:2] = vectors[:2] @ d**2
#     out[2:] = vectors[2:] @ d
# `vectors` is n_vectors × n_rows and `out` is n_vectors × n_columns, both row-major.
# Returns 0, or -1 if memory ran out.
cdef int column_products(
    const double* X,
    Py_ssize_t n_rows,
    Py_ssize_t n_columns,
    bint by_rows,
    const double* centre,
    const double* vectors,
    Py_ssize_t n_vectors,
    double* out,
) noexcept nogil

# The one-step update of a candidate x for the mean, from gradient = x'Dr and curvature = x²'D,
# under the prior N(0, prior_variance).
cdef OneStep mean_step(double gradient, double curvature, double prior_variance) noexcept nogil

# The one-step update of a candidate z for the log variance, under the prior N(0, prior_variance).
# `counts` holds each row's frequency weight, and `ratios` its count times its expected squared
# residual over its expected variance. n_rows is at least 1.
cdef OneStep variance_step(
    const double* z,
    const double* ratios,
    const double* counts,
    Py_ssize_t n_rows,
    double prior_variance,
) noexcept nogil
