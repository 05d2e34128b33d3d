"""Small data sets, and a comparison, that several test files share."""

import numpy as np
from bed_reader import to_bed
from numpy.testing import assert_allclose, assert_array_equal

import varsel

MEAN, VARIANCE = [1, 5, 11], [5, 8]
# The default of the paper's searches.
PUBLISHED = varsel.Prior(alpha_cov=varsel.InverseGamma(0.5, 0.01))


def planted(rng, n=200, p=60, X=None):
    """X and y, with the columns MEAN in the mean and VARIANCE in the variance."""
    X = rng.standard_normal((n, p)) if X is None else X
    used = np.nan_to_num(X[:, :12] - np.nanmean(X[:, :12], axis=0))
    used = used / np.where(used.std(axis=0) > 0, used.std(axis=0), 1)
    noise = np.exp(used[:, VARIANCE] @ [1.2, -1.2] / 2) * rng.standard_normal(len(X))
    return X, 3 + used[:, MEAN] @ [2, -1.5, 1] + noise


def supports(result):
    return result.mean_support.tolist(), result.variance_support.tolist()


def assert_same_selection(result, expected, rtol=1e-8):
    assert supports(result) == supports(expected)
    assert_allclose(result.best.lower_bound, expected.best.lower_bound, rtol=rtol)
    assert_allclose(result.best.coef, expected.best.coef, rtol=1e-5, atol=1e-9)
    assert_allclose(result.mean_inclusion, expected.mean_inclusion, atol=1e-4)
    assert_allclose(result.variance_inclusion, expected.variance_inclusion, atol=1e-4)


def assert_identical(result, expected, X):
    assert result.score == expected.score
    assert_array_equal(result.mean_inclusion, expected.mean_inclusion)
    assert_array_equal(result.predict_std(X), expected.predict_std(X))


def write_plink(folder, dosages, **properties):
    path = folder / "genotypes.bed"
    to_bed(path, np.asarray(dosages, dtype=np.float32), properties=properties)
    return path


def mutations(data, rng, count):
    """Copies of a file's bytes, each with one of them replaced by none, one or two others."""
    for place in rng.integers(len(data), size=count):
        new = bytes(rng.choice(list(b"\t\n\r\0 #:,./|-x9\xff"), rng.integers(3)).tolist())
        yield data[:place] + new + data[place + 1 :]
