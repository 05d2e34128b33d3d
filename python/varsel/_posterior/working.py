"""Working responses: each row's linear predictor plus its score, in the units of that predictor.

A linear mixed model for a working response has the right gradient whatever the law of the noise.
Its own variances then measure how far the scores scatter, and how much related rows share them.
"""

import numpy as np

from varcore._rows import ModelRows
from varsel._posterior.fitted import Fitted
from varsel._posterior.likelihood import Likelihood
from varsel._types import MEAN, VARIANCE, Floats


def noise_precision(fitted: Fitted) -> Floats:
    """Each row's count over the squared scale of its noise."""
    return fitted.problem.likelihood.counts * np.exp(-fitted.noise.log_variance)


def working_mean(fitted: Fitted) -> tuple[Floats, Floats]:
    """The working response of the mean and its precision. Under normal noise it is the response.

    All rows share the average curvature, since a censored row's own depends on its value.
    """
    sites, precision = fitted.sites, noise_precision(fitted)
    precision = precision * (sites.precision.sum() / precision.sum())
    terms = fitted.posterior.factors[MEAN].mean @ fitted.design
    scores = fitted.covariance.solve((sites.values - terms)[None])[0]
    return sites.values + scores * (1 / precision - 1 / sites.precision), precision


def scale_scores(likelihood: Likelihood, rows: ModelRows) -> Floats:
    """Each row's score for its log variance, less what a shift of its mean would do to that, and
    scaled to rise by 1 with the log variance."""
    counts = likelihood.counts
    location = rows.derivatives(MEAN)[1] / counts / np.sqrt(rows.precision)
    scores = rows.derivatives(VARIANCE)[1] / counts
    scores = scores - location * (counts @ (scores * location) / (counts @ location**2 + 1e-300))
    return scores / (counts @ scores**2 / likelihood.total_count + 1e-300)
