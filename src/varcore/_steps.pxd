from libc.math cimport log

from varcore._table cimport Update


cdef inline Update normal_update(
    double gradient, double curvature, double precision, double prior_mean
) noexcept nogil:
    """The best normal factor for one coefficient whose log likelihood is quadratic."""
    cdef Update result
    gradient += precision * prior_mean
    result.variance = 1 / (max(curvature, 0) + precision)
    result.estimate = gradient * result.variance
    result.gain = (
        gradient * result.estimate
        + log(result.variance * precision)
        - precision * prior_mean * prior_mean
    ) / 2
    return result
