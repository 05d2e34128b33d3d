import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from scipy.special import logsumexp

import varsel
from tests.data import MEAN, VARIANCE, planted
from varsel._posterior.sampler import effective_sizes


def test_the_chain_matches_quadrature(rng):
    x = rng.standard_normal((12, 1))
    y = 2 * x[:, 0] + 3 * rng.standard_normal(12)
    prior = varsel.Prior(beta_cov=varsel.InverseGamma(2, 3), alpha_mean=1, alpha_cov=4)
    chain = varsel.sample(x, y, np.ones((12, 1)), prior=prior, intercept=False, standardize=False)

    beta, alpha = np.meshgrid(np.linspace(-10, 12, 441), np.linspace(-2, 7, 181))
    joint = stats.norm.logpdf(y, beta[..., None] * x[:, 0], np.exp(alpha / 2)[..., None]).sum(-1)
    joint += stats.t(4, scale=1.5**0.5).logpdf(beta) + stats.norm(1, 2).logpdf(alpha)
    assert_allclose(chain.log_evidence, logsumexp(joint) + 2 * np.log(0.05), atol=0.02)
    assert chain.fit.lower_bound < chain.log_evidence
    weights = np.exp(joint - logsumexp(joint))
    assert_allclose(
        chain.draws.mean(0), [(weights * beta).sum(), (weights * alpha).sum()], atol=0.03
    )


def test_draws_are_in_the_users_units_and_repeat(rng):
    X, y = planted(rng)
    data = X[:, MEAN] * 100 + 7, y * 5, X[:, VARIANCE] + 2
    chain = varsel.sample(*data, n_draws=4000)
    assert chain.names[0] == "mean: (intercept)"
    assert_allclose(chain.variational_mean[1:4], chain.fit.coef)
    assert (abs(chain.draws.mean(0) - chain.variational_mean) < 0.2 * chain.variational_std).all()
    assert 0.4 < chain.acceptance_rate < 0.95
    assert_array_equal(chain.draws, varsel.sample(*data, n_draws=4000).draws)
    with pytest.warns(varsel.VarselWarning, match="effective draws"):
        varsel.sample(*data, n_draws=50)


def test_effective_sizes_of_an_autoregression(rng):
    noise = rng.standard_normal((40_000, 2))
    noise[:, 1] = signal.lfilter([1], [1, -0.8], noise[:, 1])
    assert_allclose(effective_sizes(noise), [40_000, 40_000 * 0.2 / 1.8], rtol=0.15)
