# The loops that are compiled once per instruction set, and the types that they share.

from libc.math cimport M_PI

cdef enum:
    # Padded vectors have a multiple of PAD entries, with zeros (or zero counts) at the end.
    PAD = 8
    # A gain in the variance comes from so many moments of the column.
    N_MOMENTS_OF_GAIN = 6
    # What `_fits.one_steps` adds up.
    N_STEP_SUMS = 12

cdef enum Element:
    FLOAT64
    FLOAT32
    INT8
    UINT8
    CALLS      # PLINK's two-bit genotypes, by columns
    COMPLETE   # float64 that has no NaN
    CENTRED    # float64 that needs no centring and has no NaN, by columns

cdef struct Matrix:
    const char* data
    Element element
    bint by_rows
    Py_ssize_t n_rows
    Py_ssize_t n_columns
    Py_ssize_t stride      # bytes from one row (if by_rows) or column to the next

cdef struct Powers:
    # The arguments of `DenseMatrix.power_sums`. Per-column arrays are padded to `width`.
    const double* centre
    const double* scale
    const double* squares
    const double* linear
    const double* ratios
    Py_ssize_t n_squares
    Py_ssize_t n_linear
    Py_ssize_t n_ratios
    Py_ssize_t length       # of each vector
    const Py_ssize_t* rows  # NULL for all
    bint of_gaps
    double* out
    Py_ssize_t width

cdef struct Update:
    double gain
    double estimate
    double variance

cdef struct GainTerms:
    const double* gradient
    const double* curvature
    const double* overlap
    const double* precision
    const double* prior_mean
    Py_ssize_t n_overlaps
    Py_ssize_t n_precisions
    Py_ssize_t n_prior_means
    double shape
    double boost
    double rows

cdef struct RowSums:
    double loss         # Σ c·e, or Σ c·(ν + 1)·log(1 + e/ν)
    double first        # Σ c·u·e
    double second       # Σ c·(u·e)²

cdef struct Rows:
    # Those of one small model.
    Py_ssize_t length       # of every vector, with its padding
    const double* counts
    const double* leverage
    const double* sides     # NULL if no row is censored
    double* residuals
    double* precision
    double dof
    double added

cdef struct Ascent:
    # What the fit of a small model moves, and how far. Vectors of one kind follow one another.
    const double* basis
    Py_ssize_t rank
    const double* mean
    Py_ssize_t n_mean
    const double* variance
    const double* ridge
    Py_ssize_t n_slopes     # with the intercept, or 0 to hold the variance
    double* slopes
    double tolerance
    Py_ssize_t most_steps
    double longest_step
    double lowest_level

cdef struct Step:
    # One column, and what `_fits.one_steps` needs of one response apart from its `Rows`.
    const double* directions
    const double* scores
    const double* levels
    double squares
    double skew
    double unit

cdef struct Loops:
    void (*moments)(const Matrix*, const double*, double*) noexcept nogil
    void (*products)(
        const Matrix*, const double*, const double*, Py_ssize_t, int, double*
    ) noexcept nogil
    void (*gather)(const Matrix*, const Py_ssize_t*, Py_ssize_t, double*) noexcept nogil
    Update (*variance_update)(
        const double*, const double*, const double*, Py_ssize_t, double, double
    ) noexcept nogil
    void (*candidate_gains)(const GainTerms*, Py_ssize_t, double*) noexcept nogil
    void (*add_noise_gains)(const GainTerms*, Py_ssize_t, double, double, double*) noexcept nogil
    void (*exponentiate)(double*, Py_ssize_t) noexcept nogil
    double (*dot)(const double*, const double*, Py_ssize_t) noexcept nogil
    void (*cross)(
        const double**, Py_ssize_t, const double**, Py_ssize_t, Py_ssize_t, Py_ssize_t,
        const double*, double*,
    ) noexcept nogil
    void (*gram)(
        const double**, Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, const double*, double*
    ) noexcept nogil
    void (*invert)(const double*, Py_ssize_t, Py_ssize_t, double*) noexcept nogil
    void (*project)(
        const double**, Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, double*, double*
    ) noexcept nogil
    void (*expected_squares)(
        const double*, const double*, Py_ssize_t, double*, double*
    ) noexcept nogil
    void (*expected_precision)(const double*, Py_ssize_t, double*, double*) noexcept nogil
    void (*weigh)(
        const double*, const double*, const double*, const double*, Py_ssize_t, double, double,
        double*, double*, RowSums*,
    ) noexcept nogil
    void (*power_sums)(const Matrix*, const Powers*) noexcept nogil
    int (*ascend)(Rows*, const Ascent*) noexcept nogil
    void (*derivatives)(const Rows*, double*) noexcept nogil
    double (*deviance)(const Rows*) noexcept nogil
    void (*mean_scores)(const Rows*, double, double*) noexcept nogil
    void (*spread_terms)(const Rows*, double*, double*, double*) noexcept nogil
    void (*one_step)(const Rows*, const Step*, double*, double*) noexcept nogil
    void (*t_heights)(
        const double*, Py_ssize_t, double, const double*, Py_ssize_t, double*
    ) noexcept nogil
    double (*tail_size)(
        const double*, const double*, const double*, Py_ssize_t, double
    ) noexcept nogil


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    return (n + PAD - 1) // PAD * PAD


cdef inline double* aligned(void* memory) noexcept nogil:
    """The first cache line of an allocation that has PAD doubles to spare."""
    return <double*> ((<size_t> memory + 63) & ~(<size_t> 63))


cdef inline double rounding_onset() noexcept nogil:
    """A tied value stands for an interval of width δ, whose rounding variance is δ²/12. That starts
    to count at this multiple of the noise's variance, where a normal density's peak reaches 1/δ."""
    return M_PI / 6
