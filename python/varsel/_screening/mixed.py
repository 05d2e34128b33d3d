"""The null model beside shared effects, as in GRAMMAR-gamma (Svishcheva et al., 2012).

A row's leave-one-out residual, times its precision, is its entry of V⁻¹r. So the plain tests of
those residuals have the right numerators, and their variances are off by a factor that is nearly
the same for all columns.
"""

from collections.abc import Callable

import numpy as np

from varsel._covariance.covariance import Covariance, CovarianceFamily
from varsel._covariance.kinship import Kinship
from varsel._design.columns import Probe
from varsel._pipeline.analysis import Analysis
from varsel._pipeline.estimation import MAX_ITER, TOLERANCE, fit_model
from varsel._posterior.problem import EMPTY, Problem
from varsel._screening.null import Null, independent_null
from varsel._search.conditional import error_likelihood
from varsel._types import MEAN, VARIANCE, Floats

# So many evenly spaced columns give the factor, and every few of those their neighbours' share.
_TYPICAL_TERMS, _EVERY = 192, 6
# Columns are neighbours if their squared correlation, given V, exceeds this over the rows.
_NEIGHBOURLY = 16.0
_CHI_SQUARED_MEDIAN = 0.4549


def _left(whiten: Callable[[Floats], Floats], fixed: Floats, columns: Floats) -> Floats:
    """Whitened columns, less their regression on the `fixed` ones."""
    basis, values = np.linalg.qr(whiten(fixed).T)[0], whiten(columns)
    return values - values @ basis @ basis.T


def _neighbours_share(
    V: Covariance, kinship: Kinship, whitened: Floats, terms: list[int]
) -> Floats:
    """The share of each x'V⁻¹x that is due to the background of x and its correlated columns.

    The hypothesis is that they have no effect, so it is no part of the score's variance. Leaving it
    out does what leaving out a marker's chromosome does, with no need for a map.
    """
    own = (whitened**2).sum(axis=1)
    squares = kinship.project(V.whiten_transposed(whitened)) ** 2
    itself = squares[np.arange(len(terms)), terms][:, None]
    is_near = squares >= min(_NEIGHBOURLY / kinship.n_rows, 0.5) * itself
    return np.minimum(V.variances[-1] * (squares * is_near).sum(axis=1) / (own + 1e-300), 0.95)


def _inflation(null: Null, kinship: Kinship) -> float:
    """Of the variance's median score. Relatives share their variance too, which V knows nothing of,
    so this is corrected by genomic control."""
    test = null.tests[VARIANCE]
    scores = kinship.project(test.products()[1:2])[0, kinship.terms] ** 2 * kinship.n_terms
    return max(float(np.median(scores)) * test.dof / test.weights.sum() / _CHI_SQUARED_MEDIAN, 1.0)


def mixed_null(analysis: Analysis) -> Null:
    fitted, V = analysis.fitted, analysis.fitted.covariance
    has_background = analysis.specification.covariance.has_background
    errors = Problem(error_likelihood(fitted, fitted.leave_one_out()), fitted.problem.parts)
    refitted = fit_model(errors, EMPTY, CovarianceFamily(), TOLERANCE, MAX_ITER)
    null = independent_null(refitted, analysis.observation)
    kinship = Kinship(analysis.data.background_columns(errors.parts[MEAN].columns))
    if not kinship.n_terms:
        return null
    terms = kinship.terms[:: max(kinship.n_terms // _TYPICAL_TERMS, 1)].tolist()
    typical, fixed = kinship.columns.gather(terms), fitted.design
    root = np.sqrt(V.inverse_diagonal)
    whitened, plain = (_left(w, fixed, typical) for w in (V.whiten, root.__mul__))
    share = float((whitened**2).sum() / ((plain**2).sum() + 1e-300)) or 1.0
    probe, (mean, variance) = null.probes[MEAN], null.tests
    probes = [Probe(probe.curvature * share, probe.gradient), null.probes[VARIANCE]]
    some = slice(None, None, _EVERY if has_background else 1)
    factors = (whitened[some] ** 2).sum(axis=1) / ((plain[some] ** 2).sum(axis=1) + 1e-300)
    if has_background:
        others = 1 - _neighbours_share(V, kinship, whitened[some], terms[some])
        share, factors = (
            share * float(np.average(others, weights=factors + 1e-300)),
            factors * others,
        )
    factors = factors[factors > 0] if factors.any() else np.ones(1)
    mean = mean._replace(
        dof=mean.dof / share, unevenness=float(factors.var() / factors.mean() ** 2)
    )
    if has_background and kinship.n_terms >= _TYPICAL_TERMS:
        variance = variance._replace(dof=variance.dof / _inflation(null, kinship))
    return null._replace(probes=probes, tests=[mean, variance])
