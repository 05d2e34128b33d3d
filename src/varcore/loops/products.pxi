# The fused scoring pass. Each column is summed in an order that depends on nothing but the number
# of rows, so results are the same however the columns are split among threads.

from varcore._simd cimport TILE

cdef enum:
    PANEL = 16          # columns that share one chunk of the vectors while it is in cache
    CHUNK = 2048        # rows of that chunk
    STRIP = 4096        # columns of a row-major matrix whose sums stay in cache
    NARROW_VECTORS = 16  # with more, a row-major matrix is packed,
    PACKED_ROWS = 128   # so many rows
    PACKED_COLUMNS = 64  # and columns at a time
    WIDE_GROUP = 6      # vectors whose sums with two packed ones fill the registers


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
    vec* sums, const vec* x, const double* vectors, Py_ssize_t length, int n_squares
) noexcept nogil:
    cdef Py_ssize_t s
    cdef vec weight
    for s in range(4):
        weight = simd.held(simd.load(vectors + s * length))
        add_products(sums + s * TILE, x, TILE, weight, s < n_squares)


cdef inline void column_tile(
    const element* data,
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t column,
    Py_ssize_t start,
    Py_ssize_t stop,
    int n_squares,
    bint is_first,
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
            x[c] = simd.held(read_centred(lines[c], i, keys[c]))
            if is_first and (element is double or element is float or element is complete):
                simd.prefetch(line_at(lines[c] + i, X, TILE))
        add_tile(sums, x, vectors + i, length, n_squares)
        i += LANES
    if element is not calls and LANES <= i < stop:  # step back, and mask the rows already summed
        for c in range(TILE):
            x[c] = simd.last_lanes(read_centred(lines[c], n - LANES, keys[c]), n - i)
        add_tile(sums, x, vectors + n - LANES, length, n_squares)
        i = stop
    if element is calls:
        while i < stop:  # the last calls, from a copy that is safe to read past
            for c in range(TILE):
                word = 0
                for s in range(min(<Py_ssize_t> 2, (n + 3) // 4 - i // 4)):
                    word |= (<uint64_t> lines[c][i // 4 + s].byte) << 8 * s
                x[c] = simd.load_centred_calls(<const uint8_t*> &word, i % 4, keys[c])
            add_tile(sums, x, vectors + i, length, n_squares)
            i += LANES
    while i < stop:
        for c in range(TILE):
            middle = simd.splat(centre[column + c])
            x[c] = simd.nan_to_zero(read_end(lines[c], i, n, middle) - middle)
        add_tile(sums, x, vectors + i, length, n_squares)
        i += LANES
    for s in range(4):
        simd.add_totals(out + s * width + column, sums + s * TILE)


cdef void products_by_columns(
    const element* data,
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t n_vectors,
    int n_squares,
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
                    # Each number of squares is spelled out, so that the compiler unrolls it.
                    if k == 0 and n_squares == 2:
                        column_tile(data, X, centre, vectors, j, start, stop, 2, True, out)
                    elif k == 0 and n_squares == 1:
                        column_tile(data, X, centre, vectors, j, start, stop, 1, True, out)
                    else:
                        column_tile(
                            data, X, centre, vectors + k * padded(n), j, start, stop, 0, k == 0,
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
    int n_squares,
    bint is_first,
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
            if is_first and c * LANES * sizeof(element) % 64 == 0:
                simd.prefetch(<const char*> (line + c * LANES) + tile_rows(data) * stride)
        for s in range(4):
            add_products(
                sums + s * TILE, x, count, simd.splat(vectors[s * length + i]), s < n_squares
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
    int n_squares,
    bint is_first,
    double* out,
) noexcept nogil:
    while start + TILE * LANES <= stop:
        row_tile(data, X, centre, vectors, row, start, TILE, n_squares, is_first, out)
        start += TILE * LANES
    while start < stop:
        row_tile(data, X, centre, vectors, row, start, 1, n_squares, is_first, out)
        start += LANES


cdef void products_by_rows(
    const element* data,
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t n_vectors,
    int n_squares,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t n = X.n_rows, p = X.n_columns, strip, tile, start, stop, row, k
    for strip in range((p + STRIP - 1) // STRIP):
        start = strip * STRIP
        stop = min(start + STRIP, p)
        for tile in range((n + tile_rows(data) - 1) // tile_rows(data)):
            row = tile * tile_rows(data)
            if n_squares == 2:
                row_tiles(data, X, centre, vectors, row, start, stop, 2, True, out)
            elif n_squares == 1:
                row_tiles(data, X, centre, vectors, row, start, stop, 1, True, out)
            else:
                row_tiles(data, X, centre, vectors, row, start, stop, 0, True, out)
            for k in range(4, n_vectors, 4):
                row_tiles(
                    data, X, centre, vectors + k * padded(n), row, start, stop, 0, False,
                    out + k * padded(p),
                )


cdef inline void pack_rows(
    const element* data,
    const Matrix* X,
    const double* centre,
    Py_ssize_t row,
    Py_ssize_t count,
    Py_ssize_t column,
    vec* packed,
) noexcept nogil:
    """Centre `count` rows of PACKED_COLUMNS columns. Each pair of vectors gets a run of its own."""
    cdef Py_ssize_t i, c, j, p = X.n_columns
    cdef const element* line
    cdef vec x
    for i in range(count):
        line = line_at(data, X, row + i)
        for c in range(PACKED_COLUMNS // LANES):
            j = column + c * LANES
            if c * LANES * sizeof(element) % 64 == 0:
                simd.prefetch(line + j + PACKED_COLUMNS)
            if j + LANES <= p:
                x = read_centred(line, j, simd.load(centre + j))
            elif j < p:
                x = simd.load(centre + j)
                x = simd.nan_to_zero(read_end(line, j, p, x) - x)
            else:
                x = simd.splat(0)
            packed[c // 2 * 2 * PACKED_ROWS + 2 * i + c % 2] = x


cdef inline void add_packed(
    const vec* run,
    Py_ssize_t count,
    const double* vectors,
    Py_ssize_t length,
    Py_ssize_t size,
    double* out,
    Py_ssize_t width,
    bint is_whole,
) noexcept nogil:
    """Add a run times `size` vectors to `out`, which has room for both halves if it `is_whole`."""
    cdef Py_ssize_t i, s
    cdef vec sums[2 * WIDE_GROUP]
    cdef vec weight
    for s in range(size):
        sums[2 * s] = simd.load(out + s * width)
        sums[2 * s + 1] = simd.load(out + s * width + LANES * is_whole)
    for i in range(count):
        for s in range(size):
            weight = simd.splat(vectors[s * length + i])
            sums[2 * s] += run[2 * i] * weight
            sums[2 * s + 1] += run[2 * i + 1] * weight
    for s in range(size):
        simd.store(out + s * width + LANES * is_whole, sums[2 * s + 1])
        simd.store(out + s * width, sums[2 * s])


cdef void add_all_packed(
    const vec* packed,
    Py_ssize_t count,
    const double* vectors,
    Py_ssize_t length,
    Py_ssize_t n_vectors,
    double* out,
    Py_ssize_t width,
    Py_ssize_t n_columns,
) noexcept nogil:
    cdef Py_ssize_t pair, size, j
    cdef const vec* run
    cdef bint is_whole
    while n_vectors:
        size = WIDE_GROUP if n_vectors >= WIDE_GROUP else 4 if n_vectors >= 4 else 1
        for pair in range((n_columns + 2 * LANES - 1) // (2 * LANES)):
            run, j = packed + 2 * PACKED_ROWS * pair, 2 * LANES * pair
            is_whole = j + LANES < n_columns
            if size == WIDE_GROUP:
                add_packed(run, count, vectors, length, WIDE_GROUP, out + j, width, is_whole)
            elif size == 4:
                add_packed(run, count, vectors, length, 4, out + j, width, is_whole)
            else:
                add_packed(run, count, vectors, length, 1, out + j, width, is_whole)
        n_vectors, vectors, out = n_vectors - size, vectors + size * length, out + size * width


cdef void many_products_by_rows(
    const element* data,
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t n_vectors,
    Py_ssize_t n_squares,
    double* out,
) noexcept nogil:
    """Each value is centred once for all the vectors. Every sum takes its rows in the same order as
    in `products_by_rows`, and so comes out the same."""
    cdef Py_ssize_t n = X.n_rows, length = padded(n), width = padded(X.n_columns)
    cdef Py_ssize_t band, panel, row, column, count, n_columns, pair, i
    cdef vec packed[PACKED_ROWS * PACKED_COLUMNS / LANES]
    for band in range((n + PACKED_ROWS - 1) // PACKED_ROWS):
        row = band * PACKED_ROWS
        count = min(n - row, <Py_ssize_t> PACKED_ROWS)
        for panel in range((X.n_columns + PACKED_COLUMNS - 1) // PACKED_COLUMNS):
            column = panel * PACKED_COLUMNS
            n_columns = min(X.n_columns - column, <Py_ssize_t> PACKED_COLUMNS)
            pack_rows(data, X, centre, row, count, column, packed)
            add_all_packed(
                packed, count, vectors + n_squares * length + row, length, n_vectors - n_squares,
                out + n_squares * width + column, width, n_columns,
            )
            for pair in range(PACKED_COLUMNS // (2 * LANES) if n_squares else 0):
                for i in range(2 * PACKED_ROWS * pair, 2 * PACKED_ROWS * pair + 2 * count):
                    packed[i] *= packed[i]
            add_all_packed(
                packed, count, vectors + row, length, n_squares, out + column, width, n_columns
            )


cdef void typed_products(
    const element* data,
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t n_vectors,
    int n_squares,
    double* out,
) noexcept nogil:
    if X.by_rows and (n_vectors > NARROW_VECTORS or n_squares > 2):
        many_products_by_rows(data, X, centre, vectors, n_vectors, n_squares, out)
    elif X.by_rows:
        products_by_rows(data, X, centre, vectors, n_vectors, n_squares, out)
    else:
        products_by_columns(data, X, centre, vectors, n_vectors, n_squares, out)


cdef void products(
    const Matrix* X,
    const double* centre,
    const double* vectors,
    Py_ssize_t n_vectors,
    int n_squares,
    double* out,
) noexcept nogil:
    """With d = X - centre, and 0 where X is missing:

    out[:k] += vectors[:k] @ d**2; out[k:] += vectors[k:] @ d, for k = n_squares

    `centre` and the rows of `vectors` and `out` are padded, and n_vectors is a multiple of four.
    Only a row-major matrix takes more than two squares.
    """
    if X.element == kinds.FLOAT64:
        typed_products(<const double*> X.data, X, centre, vectors, n_vectors, n_squares, out)
    elif X.element == kinds.COMPLETE:
        typed_products(<const complete*> X.data, X, centre, vectors, n_vectors, n_squares, out)
    elif X.element == kinds.FLOAT32:
        typed_products(<const float*> X.data, X, centre, vectors, n_vectors, n_squares, out)
    elif X.element == kinds.INT8:
        typed_products(<const int8_t*> X.data, X, centre, vectors, n_vectors, n_squares, out)
    elif X.element == kinds.UINT8:
        typed_products(<const uint8_t*> X.data, X, centre, vectors, n_vectors, n_squares, out)
    elif X.element == kinds.CALLS:
        products_by_columns(<const calls*> X.data, X, centre, vectors, n_vectors, n_squares, out)
    else:
        products_by_columns(<const centred*> X.data, X, centre, vectors, n_vectors, n_squares, out)
