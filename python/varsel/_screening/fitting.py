"""Fitting the given model to responses whose rows are independent."""

from collections.abc import Iterator, Sequence

import numpy as np

from varsel._posterior.noise import Noise
from varsel._screening.adjustment import Adjustment, by_rows, padded
from varsel._screening.fits import Fits, choose_laws
from varsel._screening.given import Covariates, GivenTerms, VarianceCovariates
from varsel._screening.independent import IndependentNull
from varsel._screening.models import Given
from varsel._screening.responses import Observed
from varsel._types import Flags, Floats, Indices


def _own_weights(
    start: Fits, rows: GivenTerms, slopes: Floats, noise: Noise, is_piled: Flags
) -> Floats:
    """The root of each row's precision, of shape (m, n), with the given variance fitted. `slopes`
    is an orthonormal basis of its terms."""
    basis, directions = rows.mean.basis, np.broadcast_to(slopes, (len(start), *slopes.shape))
    fits = start.ascended(basis, variance=directions).fits
    fits = choose_laws(fits, noise, is_piled, basis)[0].ascended(basis, variance=directions).fits
    logs = np.log(fits.precision)
    return rows.mean.root * np.exp((logs - (logs @ fits.counts / fits.counts.sum())[:, None]) / 2)


def _sides(response: Observed) -> Floats:
    """Which way each row is censored, with 0 for an exact one."""
    return 0 * response.values if response.sides is None else response.sides


def independent_nulls(
    observed: Sequence[Observed], covariates: Covariates, noise: Noise, root: Floats | None = None
) -> Iterator[tuple[Indices, IndependentNull]]:
    """Each null, after the positions of its responses. They share one if they have the same rows
    and weights. A `root` of the precisions takes the place of that of the `covariates`."""
    for positions in map(np.array, by_rows(response.counts for response in observed)):
        some = [observed[position] for position in positions]
        counts = padded(some[0].counts)
        values = padded(np.array([response.values for response in some]))
        rows, sides = covariates.on_rows(counts), None
        if root is not None:
            rows = rows._replace(mean=Adjustment.of(rows.of_mean, counts, root))
        if any(response.sides is not None for response in some):
            sides = padded(np.array([_sides(response) for response in some]))
        added = np.array([response.added for response in some])
        is_piled = np.array([response.is_piled for response in some])
        terms = VarianceCovariates(rows.variance, rows.of_variance, covariates.is_in_variance)
        start = Fits.least_squares(values, rows.mean, sides, added)
        if not covariates.is_in_variance.any():
            yield (
                positions,
                IndependentNull.of(Given(rows.mean, rows.variance, noise), start, is_piled, terms),
            )
            continue
        slopes = Adjustment.of(
            rows.of_variance[covariates.is_in_variance], counts, np.ones(len(counts))
        )
        for index, weights in enumerate(
            _own_weights(start, rows, slopes.basis[1:], noise, is_piled)
        ):
            one, mean = slice(index, index + 1), Adjustment.of(rows.of_mean, counts, weights)
            start = Fits.least_squares(
                values[one], mean, None if sides is None else sides[one], added[one]
            )
            yield (
                positions[one],
                IndependentNull.of(Given(mean, rows.variance, noise), start, is_piled[one], terms),
            )
