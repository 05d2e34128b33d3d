# The fused scoring pass. Each column is summed in an order that depends on nothing but the number
# of rows, so results are the same however the columns are split among threads.

from varcore._simd cimport TILE

cdef enum:
    PANEL = 16          # columns that share one chunk of the vectors while it is in cache
    ROW_TILE = 8        # rows added to a sum between loading and storing it
    STRIP = 4096        # columns of a row-major matrix whose sums stay in cache


cdef inline void add_tile(
    vec* sums, const vec* x, const double* vectors, Py_ssize_t length, bint squares
) noexcept nogil:
    cdef Py_ssize_t c, s
    cdef vec weight
    for s in range(4):
        weight = simd.load(vectors + s * length)
        for c in range(TILE):
            if squares and s < 2:
                sums[s * TILE + c] += (x[c] * x[c]) * weight
            else:
                sums[s * TILE + c] += x[c] * weight


cdef inline void column_tile(
    const element* data,
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t column,
    Py_ssize_t start,
    Py_ssize_t stop,
    bint squares,
    double* out,
) noexcept nogil:
    """Add rows start:stop of TILE columns, times four vectors, to `out`."""
    cdef Py_ssize_t n = X.n_rows, length = padded(n), width = padded(X.n_columns)
    cdef Py_ssize_t body = min(stop, readable(data, n)), i = start, c, s
    cdef const element* lines[TILE]
    cdef vec keys[TILE]
    cdef vec x[TILE]
    cdef vec sums[4 * TILE]
    cdef vec middle
    for c in range(TILE):
        lines[c] = line_at(data, X, min(column + c, X.n_columns - 1))
        if element is calls:
            keys[c] = simd.calls_key(centre[column + c])
        else:
            keys[c] = simd.splat(centre[column + c])
    for s in range(4 * TILE):
        sums[s] = simd.splat(0)
    while i < body:
        for c in range(TILE):
            x[c] = read_centred(lines[c], i, keys[c])
            if squares and (element is double or element is float):
                simd.prefetch(line_at(lines[c] + i, X, TILE))
        add_tile(sums, x, vectors + i, length, squares)
        i += LANES
    if element is not calls and LANES <= i < stop:  # step back, and mask the rows already summed
        for c in range(TILE):
            x[c] = simd.last_lanes(read_centred(lines[c], n - LANES, keys[c]), n - i)
        add_tile(sums, x, vectors + n - LANES, length, squares)
        i = stop
    while i < stop:
        for c in range(TILE):
            middle = simd.splat(centre[column + c])
            x[c] = simd.nan_to_zero(read_end(lines[c], i, n, middle) - middle)
        add_tile(sums, x, vectors + i, length, squares)
        i += LANES
    for s in range(4):
        simd.add_totals(out + s * width + column, sums + s * TILE)


cdef void products_by_columns(
    const element* data,
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t n_vectors,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t n = X.n_rows, p = X.n_columns
    cdef Py_ssize_t chunk = 768 if sizeof(element) == 1 else 2048
    cdef Py_ssize_t panel, part, start, stop, j, k
    for panel in range((p + PANEL - 1) // PANEL):
        for part in range((n + chunk - 1) // chunk):
            start = part * chunk
            stop = min(start + chunk, n)
            for k in range(0, n_vectors, 4):
                j = panel * PANEL
                while j < min((panel + 1) * PANEL, p):
                    if k == 0:
                        column_tile(data, X, centre, vectors, j, start, stop, True, out)
                    else:
                        column_tile(
                            data, X, centre, vectors + k * padded(n), j, start, stop, False,
                            out + k * padded(p),
                        )
                    j += TILE


cdef inline void add_rows(double* out, const vec* x, const double* weights) noexcept nogil:
    cdef Py_ssize_t r
    cdef vec result = simd.load(out)
    for r in range(ROW_TILE):
        result += x[r] * simd.splat(weights[r])
    simd.store(out, result)


cdef inline void row_tile(
    vec* x,
    const double* vectors,
    Py_ssize_t n_vectors,
    Py_ssize_t length,
    double* out,
    Py_ssize_t width,
) noexcept nogil:
    cdef Py_ssize_t k, r
    for k in range(2, 4):
        add_rows(out + k * width, x, vectors + k * length)
    for k in range(4, n_vectors):
        add_rows(out + k * width, x, vectors + k * length)
    for r in range(ROW_TILE):
        x[r] = x[r] * x[r]
    for k in range(2):
        add_rows(out + k * width, x, vectors + k * length)


cdef void products_by_rows(
    const element* data,
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t n_vectors,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t n = X.n_rows, p = X.n_columns, length = padded(n), width = padded(p)
    cdef Py_ssize_t strip, tile, i, j, r, stop, body
    cdef const element* rows[ROW_TILE]
    cdef vec x[ROW_TILE]
    cdef vec middle
    for strip in range((p + STRIP - 1) // STRIP):
        stop = min((strip + 1) * STRIP, p)
        body = min(stop, readable(data, p))
        for tile in range(length // ROW_TILE):
            i = tile * ROW_TILE
            for r in range(ROW_TILE):
                rows[r] = line_at(data, X, min(i + r, n - 1))
            j = strip * STRIP
            while j < body:
                middle = simd.load(centre + j)
                for r in range(ROW_TILE):
                    x[r] = read_centred(rows[r], j, middle)
                row_tile(x, vectors + i, n_vectors, length, out + j, width)
                j += LANES
            if j < stop:
                middle = simd.load(centre + j)
                for r in range(ROW_TILE):
                    x[r] = simd.nan_to_zero(read_end(rows[r], j, p, middle) - middle)
                row_tile(x, vectors + i, n_vectors, length, out + j, width)


cdef void typed_products(
    const element* data,
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t n_vectors,
    double* out,
) noexcept nogil:
    if X.by_rows:
        products_by_rows(data, X, centre, vectors, n_vectors, out)
    else:
        products_by_columns(data, X, centre, vectors, n_vectors, out)


cdef void products(
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t n_vectors,
    double* out,
) noexcept nogil:
    """With d = X - centre, and 0 where X is missing:

    out[:2] += vectors[:2] @ d**2; out[2:] += vectors[2:] @ d

    `centre` and the rows of `vectors` and `out` are padded, and n_vectors is a multiple of four.
    """
    if X.element == kinds.FLOAT64:
        typed_products(<const double*> X.data, X, centre, vectors, n_vectors, out)
    elif X.element == kinds.FLOAT32:
        typed_products(<const float*> X.data, X, centre, vectors, n_vectors, out)
    elif X.element == kinds.INT8:
        typed_products(<const int8_t*> X.data, X, centre, vectors, n_vectors, out)
    elif X.element == kinds.UINT8:
        typed_products(<const uint8_t*> X.data, X, centre, vectors, n_vectors, out)
    elif X.element == kinds.CALLS:
        products_by_columns(<const calls*> X.data, X, centre, vectors, n_vectors, out)
    else:
        products_by_columns(<const centred*> X.data, X, centre, vectors, n_vectors, out)
