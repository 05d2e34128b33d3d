cdef struct Optimum:
    # What a model's fit learns beside its coefficients.
    double sharpness    # the precision of the noise, over that in the quadratic
    double ridge        # the prior precision, where that is learned


cdef class Row:
    cdef double* values


cdef class SubsetScores:
    cdef readonly Py_ssize_t n_units, n_singles, n_columns
    cdef readonly double work
    cdef Py_ssize_t width, most_columns
    cdef double shape, scale, n_rows, squares, first_ridge
    cdef double score_part, misfit, spread, moment
    cdef const double[::1] gradient, curvature, precision, prior_mean
    cdef const double[::1] unit_odds, is_counted, size_priors
    cdef double[:, ::1] scratch
    cdef double[::1] memory, latest
    cdef list groups, rows
    cdef object fetch
    cdef dict fits, additions

    cdef list columns_of(self, tuple units)
    cdef Py_ssize_t size_of(self, tuple units) except -1
    cdef const double* row(self, Py_ssize_t column) except NULL
    cdef int solve(self, list columns, Optimum at) except -1
    cdef tuple fit(self, tuple units)
    cdef int fill_gains(self, list columns, Optimum at, double* out) except -1
    cdef Row known_odds(self, tuple rest)
    cpdef double score(self, tuple units) except? 1


cpdef tuple with_unit(tuple model, Py_ssize_t unit)
