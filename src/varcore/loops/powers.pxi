# The screening pass: products of the powers of every column with many vectors, from one read.
#
# A tile of POWER_ROWS rows and two vectors' worth of columns is standardised once, with its squares
# and cubes. It then stays in the nearest cache while all the vectors pass over it. The first of
# them fetch a later tile from memory, a line for each row, so that waiting overlaps with
# arithmetic.

from varcore._table cimport N_MOMENTS_OF_GAIN, Powers

cdef enum:
    POWER_ROWS = 64
    POWER_GROUP = 6     # vectors at a time, whose sums fill the registers
    COLUMN_RUN = 8      # tiles of a column that are read in a row


cdef inline vec standardised(vec x, vec centre, vec scale, bint of_gaps) noexcept nogil:
    return simd.if_nan(x, simd.splat(1)) if of_gaps else simd.nan_to_zero((x - centre) * scale)


cdef inline void put_powers(vec* tile, Py_ssize_t at, vec x) noexcept nogil:
    tile[at], tile[2 * POWER_ROWS + at], tile[4 * POWER_ROWS + at] = x, x * x, x * x * x


cdef inline Py_ssize_t row_at(const Powers* task, Py_ssize_t i) noexcept nogil:
    return task.rows[i] if task.rows else i


cdef inline void fill_tile(
    const element* data, const Matrix* X, const Powers* task, Py_ssize_t first, Py_ssize_t count,
    Py_ssize_t j, vec* tile,
) noexcept nogil:
    """With `count` rows from `first` on, of the columns from j on."""
    cdef Py_ssize_t p = X.n_columns, half, column, i, lane, done
    cdef const element* lines[LANES]
    cdef double values[LANES]
    cdef vec block[LANES]
    cdef vec centre, scale
    for half in range(2):
        column, done = j + half * LANES, 0
        centre, scale = simd.load(task.centre + column), simd.load(task.scale + column)
        if X.by_rows and element is not calls:
            for i in range(count):
                lines[0] = line_at(data, X, row_at(task, first + i))
                if column + LANES <= p:
                    block[0] = read(lines[0], column)
                else:
                    block[0] = read_end(lines[0], column, p, centre)
                put_powers(tile, 2 * i + half, standardised(block[0], centre, scale, task.of_gaps))
            continue
        for lane in range(LANES):
            lines[lane] = line_at(data, X, min(column + lane, p - 1))
        if task.rows == NULL:
            while done + LANES <= min(count, readable(data, X.n_rows) - first):
                for lane in range(LANES):
                    block[lane] = read(lines[lane], first + done)
                simd.transpose(block)
                for lane in range(LANES):
                    block[lane] = standardised(block[lane], centre, scale, task.of_gaps)
                    put_powers(tile, 2 * (done + lane) + half, block[lane])
                done += LANES
        for i in range(done, count):
            for lane in range(LANES):
                values[lane] = read_one(lines[lane], row_at(task, first + i))
            block[0] = standardised(simd.load(values), centre, scale, task.of_gaps)
            put_powers(tile, 2 * i + half, block[0])


cdef inline void list_ahead(
    const element* data, const Matrix* X, const Powers* task, Py_ssize_t first, Py_ssize_t count,
    Py_ssize_t j, const void** ahead,
) noexcept nogil:
    """Write `count` addresses in a tile that follows that of `fill_tile`."""
    cdef Py_ssize_t i
    for i in range(count):
        if element is calls:
            ahead[i] = data
        elif X.by_rows:
            ahead[i] = line_at(data, X, row_at(task, first + i)) + j + 6 * LANES
        else:
            ahead[i] = line_at(data, X, j + 2 * LANES + i % (2 * LANES)) + row_at(task, first + i)


cdef inline void add_sums(
    const vec* sums, Py_ssize_t size, double* out, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t k, half
    for k in range(size):
        for half in range(2):
            simd.store(
                out + k * stride + half * LANES,
                simd.load(out + k * stride + half * LANES) + sums[2 * k + half],
            )


cdef inline void add_group(
    const vec* tile, Py_ssize_t count, const double* vectors, Py_ssize_t length, Py_ssize_t size,
    double* out, Py_ssize_t width, const void** ahead,
) noexcept nogil:
    """For `size` vectors, which is a constant where this is inlined."""
    cdef Py_ssize_t i, k
    cdef vec sums[2 * POWER_GROUP]
    cdef vec weight
    for k in range(2 * size):
        sums[k] = simd.splat(0)
    for i in range(count):
        if ahead:
            simd.prefetch(ahead[i])
        for k in range(size):
            weight = simd.splat(vectors[k * length + i])
            sums[2 * k] += weight * tile[2 * i]
            sums[2 * k + 1] += weight * tile[2 * i + 1]
    add_sums(sums, size, out, width)


cdef void add_tile_products(
    const vec* tile, Py_ssize_t count, const double* vectors, Py_ssize_t length, Py_ssize_t size,
    double* out, Py_ssize_t width, const void** ahead,
) noexcept nogil:
    cdef Py_ssize_t done = 0, group
    while done < size:
        group = POWER_GROUP if size - done >= POWER_GROUP else min(size - done, 4)
        if group == POWER_GROUP:
            add_group(tile, count, vectors, length, POWER_GROUP, out, width, ahead)
        elif group == 4:
            add_group(tile, count, vectors, length, 4, out, width, ahead)
        elif group == 3:
            add_group(tile, count, vectors, length, 3, out, width, ahead)
        elif group == 2:
            add_group(tile, count, vectors, length, 2, out, width, ahead)
        else:
            add_group(tile, count, vectors, length, 1, out, width, ahead)
        done, vectors, out = done + group, vectors + group * length, out + group * width
        ahead = NULL


cdef void add_six_powers(
    const vec* tile, Py_ssize_t count, const double* vector, double* out, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t i, half, k
    cdef vec sums[2 * N_MOMENTS_OF_GAIN]
    cdef vec weight, third
    for k in range(2 * N_MOMENTS_OF_GAIN):
        sums[k] = simd.splat(0)
    for i in range(count):
        weight = simd.splat(vector[i])
        for half in range(2):
            third = weight * tile[4 * POWER_ROWS + 2 * i + half]
            for k in range(2):
                sums[2 * k + half] += weight * tile[2 * (k * POWER_ROWS + i) + half]
            sums[4 + half] += third
            for k in range(3):
                sums[6 + 2 * k + half] += third * tile[2 * (k * POWER_ROWS + i) + half]
    add_sums(sums, N_MOMENTS_OF_GAIN, out, stride)


cdef void typed_powers(const element* data, const Matrix* X, const Powers* task) noexcept nogil:
    cdef Py_ssize_t n = task.length, width = task.width, run = 0, first, count, j, k
    cdef Py_ssize_t run_rows = POWER_ROWS * (1 if X.by_rows else COLUMN_RUN)
    cdef double* linear = task.out + task.n_squares * width
    cdef double* moments = linear + task.n_linear * width
    cdef vec tile[6 * POWER_ROWS]
    cdef const void* ahead[POWER_ROWS]
    while run < n:
        j = 0
        while j < X.n_columns:
            first = run
            while first < min(run + run_rows, n):
                count = min(n - first, <Py_ssize_t> POWER_ROWS)
                fill_tile(data, X, task, first, count, j, tile)
                list_ahead(data, X, task, first, count, j, ahead)
                add_tile_products(
                    tile + 2 * POWER_ROWS, count, task.squares + first, n, task.n_squares,
                    task.out + j, width, NULL,
                )
                add_tile_products(
                    tile, count, task.linear + first, n, task.n_linear, linear + j, width, ahead
                )
                for k in range(task.n_ratios):
                    add_six_powers(
                        tile, count, task.ratios + k * n + first, moments + k * width + j,
                        task.n_ratios * width,
                    )
                first += POWER_ROWS
            j += 2 * LANES
        run += run_rows


cdef void power_sums(const Matrix* X, const Powers* task) noexcept nogil:
    """Fill the zeroed `task.out`, as `DenseMatrix.power_sums` describes."""
    if X.element == kinds.FLOAT32:
        typed_powers(<const float*> X.data, X, task)
    elif X.element == kinds.INT8:
        typed_powers(<const int8_t*> X.data, X, task)
    elif X.element == kinds.UINT8:
        typed_powers(<const uint8_t*> X.data, X, task)
    elif X.element == kinds.CALLS:
        typed_powers(<const calls*> X.data, X, task)
    else:
        typed_powers(<const double*> X.data, X, task)
