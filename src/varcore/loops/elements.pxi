# Reading any element type as float64. A "line" is the contiguous direction: a row or a column.

from libc.stdint cimport int8_t, uint8_t

from varcore cimport _simd as simd
from varcore._simd cimport LANES, vec
from varcore._table cimport Matrix

ctypedef struct calls:
    uint8_t byte

ctypedef struct complete:
    double value

ctypedef struct centred:
    double value

ctypedef fused element:
    double
    float
    int8_t
    uint8_t
    calls
    complete
    centred


cdef inline const element* line_at(
    const element* data, const Matrix* X, Py_ssize_t index
) noexcept nogil:
    return <const element*> (<const char*> data + index * X.stride)


cdef inline double read_one(const element* line, Py_ssize_t i) noexcept nogil:
    if element is calls:
        return simd.dosage_at(&line.byte, i)[0]
    elif element is complete or element is centred:
        return line[i].value
    else:
        return line[i]


cdef inline vec read(const element* line, Py_ssize_t i) noexcept nogil:
    """line[i:i + LANES], with NaN where a value is missing."""
    if element is double:
        return simd.load(line + i)
    elif element is float:
        return simd.load_float(line + i)
    elif element is int8_t:
        return simd.load_int8(line + i)
    elif element is uint8_t:
        return simd.load_uint8(line + i)
    elif element is calls:
        return simd.load_calls(&line.byte, i)
    else:
        return simd.load(&line[i].value)


cdef inline vec read_centred(const element* line, Py_ssize_t i, vec key) noexcept nogil:
    """line[i:i + LANES] - centre, with 0 where a value is missing."""
    if element is calls:
        return simd.load_centred_calls(&line.byte, i, key)
    elif element is centred:
        return read(line, i)
    elif element is double or element is float:
        return simd.nan_to_zero(read(line, i) - key)
    else:
        return read(line, i) - key


cdef inline Py_ssize_t readable(const element* line, Py_ssize_t length) noexcept nogil:
    """How many leading entries of a line `read` can take without touching memory past its end."""
    if element is calls:
        return max(length - 8, 0) // LANES * LANES
    else:
        return length // LANES * LANES


cdef inline vec read_end(
    const element* line, Py_ssize_t i, Py_ssize_t length, vec fill
) noexcept nogil:
    """`read` near the end of a line, with `fill` in the lanes past it."""
    cdef double lanes[LANES]
    cdef Py_ssize_t lane
    simd.store(lanes, fill)
    for lane in range(min(<Py_ssize_t> LANES, length - i)):
        lanes[lane] = read_one(line, i + lane)
    return simd.load(lanes)
