from varcore._table cimport Matrix


cdef int multiply(
    const Matrix* X,
    const double* centre,
    const double* scale,
    const double* vectors,
    Py_ssize_t n_vectors,
    int n_squares,
    double* out,
) noexcept nogil
