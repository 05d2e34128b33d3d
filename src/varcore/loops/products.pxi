# The fused scoring pass. Each column is summed in an order that depends on nothing but the number
# of rows, so results are the same however the columns are split among threads.

from varcore._simd cimport TILE

cdef enum:
    PANEL = 16          # columns that share one chunk of the vectors while it is in cache
    CHUNK = 2048        # rows of that chunk
    STRIP = 4096        # columns of a row-major matrix whose sums stay in cache


cdef inline Py_ssize_t tile_rows(const element* data) noexcept nogil:
    """How many rows of a row-major matrix are added to a sum between loading and storing it."""
    return 16 if sizeof(element) == 1 else 8


cdef inline void add_products(
    vec* sums, const vec* x, Py_ssize_t count, vec weight, bint square
) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(count):
        sums[c] += (x[c] * x[c] if square else x[c]) * weight


cdef inline void add_tile(
    vec* sums, const vec* x, const double* vectors, Py_ssize_t length, bint squares
) noexcept nogil:
    cdef Py_ssize_t s
    for s in range(4):
        add_products(sums + s * TILE, x, TILE, simd.load(vectors + s * length), squares and s < 2)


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
    cdef uint64_t word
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
            if squares and (element is double or element is float or element is complete):
                simd.prefetch(line_at(lines[c] + i, X, TILE))
        add_tile(sums, x, vectors + i, length, squares)
        i += LANES
    if element is not calls and LANES <= i < stop:  # step back, and mask the rows already summed
        for c in range(TILE):
            x[c] = simd.last_lanes(read_centred(lines[c], n - LANES, keys[c]), n - i)
        add_tile(sums, x, vectors + n - LANES, length, squares)
        i = stop
    if element is calls:
        while i < stop:  # the last calls, from a copy that is safe to read past
            for c in range(TILE):
                word = 0
                for s in range(min(<Py_ssize_t> 2, (n + 3) // 4 - i // 4)):
                    word |= (<uint64_t> lines[c][i // 4 + s].byte) << 8 * s
                x[c] = simd.load_centred_calls(<const uint8_t*> &word, i % 4, keys[c])
            add_tile(sums, x, vectors + i, length, squares)
            i += LANES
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
    cdef Py_ssize_t panel, part, start, stop, j, k
    for panel in range((p + PANEL - 1) // PANEL):
        for part in range((n + CHUNK - 1) // CHUNK):
            start = part * CHUNK
            stop = min(start + CHUNK, n)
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


cdef inline void row_tile(
    const element* data,
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t row,
    Py_ssize_t column,
    Py_ssize_t count,
    bint squares,
    double* out,
) noexcept nogil:
    """Add a tile's rows of count·LANES columns, times four vectors, to `out`. A count of 1 may
    run past the last column."""
    cdef Py_ssize_t p = X.n_columns, length = padded(X.n_rows), width = padded(p), i, c, s
    cdef Py_ssize_t stride = X.stride
    cdef const element* line = line_at(data, X, row) + column
    cdef vec keys[TILE]
    cdef vec x[TILE]
    cdef vec sums[4 * TILE]
    for c in range(count):
        keys[c] = simd.load(centre + column + c * LANES)
        for s in range(4):
            sums[s * TILE + c] = simd.load(out + s * width + column + c * LANES)
    for i in range(row, min(row + tile_rows(data), X.n_rows)):
        for c in range(count):
            if count == 1 and column + LANES > p:
                x[c] = simd.nan_to_zero(read_end(line, 0, p - column, keys[c]) - keys[c])
            else:
                x[c] = read_centred(line, c * LANES, keys[c])
            if squares and c * LANES * sizeof(element) % 64 == 0:
                simd.prefetch(<const char*> (line + c * LANES) + tile_rows(data) * stride)
        for s in range(4):
            add_products(
                sums + s * TILE, x, count, simd.splat(vectors[s * length + i]), squares and s < 2
            )
        line = <const element*> (<const char*> line + stride)
    for c in range(count):
        for s in range(4):
            simd.store(out + s * width + column + c * LANES, sums[s * TILE + c])


cdef inline void row_tiles(
    const element* data,
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t row,
    Py_ssize_t start,
    Py_ssize_t stop,
    bint squares,
    double* out,
) noexcept nogil:
    while start + TILE * LANES <= stop:
        row_tile(data, X, centre, vectors, row, start, TILE, squares, out)
        start += TILE * LANES
    while start < stop:
        row_tile(data, X, centre, vectors, row, start, 1, squares, out)
        start += LANES


cdef void products_by_rows(
    const element* data,
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t n_vectors,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t n = X.n_rows, p = X.n_columns, strip, tile, start, stop, row, k
    for strip in range((p + STRIP - 1) // STRIP):
        start = strip * STRIP
        stop = min(start + STRIP, p)
        for tile in range((n + tile_rows(data) - 1) // tile_rows(data)):
            row = tile * tile_rows(data)
            row_tiles(data, X, centre, vectors, row, start, stop, True, out)
            for k in range(4, n_vectors, 4):
                row_tiles(
                    data, X, centre, vectors + k * padded(n), row, start, stop, False,
                    out + k * padded(p),
                )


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
    elif X.element == kinds.COMPLETE:
        typed_products(<const complete*> X.data, X, centre, vectors, n_vectors, out)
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
