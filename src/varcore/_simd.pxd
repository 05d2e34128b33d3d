from libc.stdint cimport int8_t, uint8_t, uint64_t


cdef extern from "simd.h" nogil:
    enum:
        LANES
        TILE

    # Cython takes `vec` for a double and so allows arithmetic on it; C sees LANES of them.
    ctypedef double vec

    vec splat(double x)
    vec load(const double* p)
    vec held(vec x)
    vec load_float(const float* p)
    vec load_int8(const int8_t* p)
    vec load_uint8(const uint8_t* p)
    vec load_calls(const uint8_t* p, size_t row)
    vec load_centred_calls(const uint8_t* p, size_t row, vec key)
    vec calls_key(double centre)
    const double* dosage_at(const uint8_t* p, size_t row)
    void store(double* p, vec x)
    void add_pair(double* out, double x, const double* p)
    void prefetch(const void* p)
    void prefetch_near(const void* p)
    double total(vec x)
    void add_totals(double* out, const vec* x)
    int count_bits(uint64_t x)
    vec if_equal(vec a, vec b, vec x)
    vec if_nan(vec a, vec x)
    vec nan_to_zero(vec x)
    vec larger(vec x, vec floor)
    void widen(vec* range, vec x, vec count)
    void transpose(vec* x)
    vec last_lanes(vec x, Py_ssize_t count)
    vec vsqrt(vec x)
    vec vexp(vec x)
    vec vlog(vec x)
