"""The null model beside shared effects, as in GRAMMAR-gamma (Svishcheva et al., 2012).

A row's leave-one-out residual, times its precision, is its entry of V⁻¹r. So the plain tests of
those residuals have the right numerators, and their variances are off by a factor that is nearly
the same for all columns.
"""

from collections.abc import Callable

import numpy as np

from varsel._covariance.covariance import CovarianceFamily
from varsel._covariance.kinship import Kinship
from varsel._design.columns import Probe
from varsel._pipeline.analysis import Analysis
from varsel._pipeline.estimation import MAX_ITER, TOLERANCE, fit_model
from varsel._posterior.problem import EMPTY, Problem
from varsel._screening.null import Null, independent_null
from varsel._search.conditional import error_likelihood
from varsel._types import MEAN, VARIANCE, Floats

# So many evenly spaced columns give the factor.
_TYPICAL_TERMS = 192
_CHI_SQUARED_MEDIAN = 0.4549


def _left(whiten: Callable[[Floats], Floats], fixed: Floats, columns: Floats) -> Floats:
    """Whitened columns, less their regression on the `fixed` ones."""
    basis, values = np.linalg.qr(whiten(fixed).T)[0], whiten(columns)
    return values - values @ basis @ basis.T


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
    left = (plain**2).sum(axis=1)
    factors = (whitened**2).sum(axis=1) / (left + 1e-300)
    # Of a column that the given ones span, only rounding is left.
    factors *= left > 1e-9 * ((typical * root) ** 2).sum(axis=1)
    factors = factors[factors > 0] if factors.any() else np.ones(1)
    mean = mean._replace(
        dof=mean.dof / share, unevenness=float(factors.var() / factors.mean() ** 2)
    )
    if has_background and kinship.n_terms >= _TYPICAL_TERMS:
        variance = variance._replace(dof=variance.dof / _inflation(null, kinship))
    return null._replace(probes=probes, tests=[mean, variance])
