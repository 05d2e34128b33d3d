# Copying chosen columns out as float64.


cdef void typed_gather(
    const element* data, const Matrix* X, const Py_ssize_t* columns, Py_ssize_t count, double* out
) noexcept nogil:
    cdef Py_ssize_t n = X.n_rows, body = readable(data, n), i, c, start
    cdef const element* line
    if X.by_rows:
        # Eight rows at a time fill one cache line of the output.
        for start in range(0, n, 8):
            for c in range(count):
                for i in range(start, min(start + 8, n)):
                    simd.prefetch(line_at(data, X, i + 8) + columns[c])
                    out[c * n + i] = read_one(line_at(data, X, i), columns[c])
        return
    for c in range(count):
        line = line_at(data, X, columns[c])
        for i in range(body // LANES):
            simd.store(out + c * n + i * LANES, read(line, i * LANES))
        for i in range(body, n):
            out[c * n + i] = read_one(line, i)


cdef void gather(
    const Matrix* X, const Py_ssize_t* columns, Py_ssize_t count, double* out
) noexcept nogil:
    """out[:] = X[:, columns].T"""
    if X.element == kinds.FLOAT32:
        typed_gather(<const float*> X.data, X, columns, count, out)
    elif X.element == kinds.INT8:
        typed_gather(<const int8_t*> X.data, X, columns, count, out)
    elif X.element == kinds.UINT8:
        typed_gather(<const uint8_t*> X.data, X, columns, count, out)
    elif X.element == kinds.CALLS:
        typed_gather(<const calls*> X.data, X, columns, count, out)
    else:
        typed_gather(<const double*> X.data, X, columns, count, out)
