"""`sample`: a check of the variational approximation by Markov chain Monte Carlo."""

from dataclasses import replace

import numpy as np

from varsel._api.fit import fit_all_terms
from varsel._design.predictors import Predictors
from varsel._design.threads import serial_blas
from varsel._errors import warn
from varsel._inputs.options import Options
from varsel._inputs.prior import Prior
from varsel._inputs.scalars import check_count, check_positive, refuse
from varsel._posterior.few_rows import final_factors
from varsel._posterior.problem import EMPTY
from varsel._posterior.sampler import run_chain
from varsel._public.chain import Chain
from varsel._types import MatrixLike, VectorLike

_FEW_EFFECTIVE_DRAWS = 100


def sample(
    X: MatrixLike,
    y: VectorLike,
    Z: MatrixLike | None = None,
    *,
    variance: str = "any",
    prior: Prior | None = None,
    intercept: bool = True,
    standardize: bool = True,
    sample_weight: VectorLike | None = None,
    missing: str | None = None,
    n_draws: int = 20_000,
    burn_in: int = 1000,
    proposal_dof: float = 5.0,
    seed: int | np.random.Generator | None = 0,
) -> Chain:
    """Sample the exact posterior of a model with normal noise, as a check of `fit`.

    The model is first fitted on all the given columns. A Metropolis–Hastings chain then proposes
    independent multivariate Student-t draws around that variational approximation [1]_. In a small
    problem, the proposal for the mean's coefficients depends on the proposed variances. This suits
    models of up to some tens of coefficients.

    Parameters
    ----------
    X : matrix of shape (n_samples, n_features)
        The predictors of the mean, in any of the forms that `select` takes.
    y : array-like of shape (n_samples,)
        The response.
    Z : matrix of shape (n_samples, n_variance_features), optional
        The predictors of the log variance. By default they are the columns of X.
    variance : {"any", "within-mean", "constant"}, default="any"
        With "constant" the variance has no predictors. The other two use every column. Only "any"
        takes a Z.
    prior : Prior, optional
        The prior of the coefficients. By default its variances are learned from the data.
    intercept : bool, default=True
        Whether the mean and the log variance have intercepts. A constant variance keeps its own.
    standardize : bool, default=True
        Whether ``prior`` refers to standardised columns and response, or to your units.
    sample_weight : array-like of shape (n_samples,), optional
        How many times each row counts. A weight of 0 leaves the row out.
    missing : {"error", "mean"}, optional
        Whether a missing predictor is an error or takes its column's mean. By default only
        genotypes are imputed.
    n_draws : int, default=20000
        The number of draws to keep.
    burn_in : int, default=1000
        The number of draws to discard before those.
    proposal_dof : float, default=5.0
        The degrees of freedom of the proposals, at least 1. The value in [1]_ is 1.
    seed : int, numpy.random.Generator or None, default=0
        The source of random numbers. With None, every call gives other draws.

    Returns
    -------
    Chain
        The draws with the variational approximation, and an estimate of the log marginal
        likelihood by the method of [2]_.

    Raises
    ------
    InputError
        If an argument cannot be used.

    Warns
    -----
    VarselWarning
        If some parameter has fewer than 100 effective draws, too few to trust.

    See Also
    --------
    fit : The variational approximation alone.
    varsel.plot.marginals : Draw the sampled and the variational densities.

    References
    ----------
    .. [1] Nott, D. J., Tran, M.-N. and Leng, C. (2012). Variational approximation for
       heteroscedastic linear models and matching pursuit algorithms. *Statistics and Computing*,
       22, 497–512.
    .. [2] Chib, S. and Jeliazkov, I. (2001). Marginal likelihood from the Metropolis–Hastings
       output. *Journal of the American Statistical Association*, 96, 270–281.

    Examples
    --------
    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 1))
    >>> y = 2 * X[:, 0] + np.exp(X[:, 0] / 2) * rng.normal(size=300)
    >>> chain = varsel.sample(X, y, n_draws=2000)
    >>> chain.names
    ['mean: (intercept)', 'mean: x0', 'variance: (intercept)', 'variance: x0']
    >>> chain.draws.shape
    (2000, 4)

    The approximation is good here: the lower bound is close to the log marginal likelihood.

    >>> bool(abs(chain.log_evidence - chain.fit.lower_bound) < 1)
    True
    """
    options = Options.among(locals() | {"noise": "normal", "background": False})
    n_draws, burn_in = check_count("n_draws", n_draws, 2), check_count("burn_in", burn_in, 0)
    if check_positive("proposal_dof", proposal_dof) < 1:
        raise refuse("proposal_dof", proposal_dof, "at least 1")
    if seed is not None and not isinstance(seed, np.random.Generator):
        check_count("seed", seed, 0)
    rng = np.random.default_rng(seed)
    with serial_blas():
        fit, analysis = fit_all_terms(Predictors.of(X, Z), y, sample_weight, options)
        problem, posterior = analysis.fitted.problem, analysis.fitted.posterior
        posterior = replace(posterior, factors=final_factors(problem, EMPTY, posterior))
        draws = run_chain(problem, posterior, n_draws, burn_in, proposal_dof, rng)
        chain = Chain._of(fit, draws, analysis.observation.bound_shift)
    if chain.effective_size.min() < _FEW_EFFECTIVE_DRAWS:
        warn(
            "The chain holds only {count:.0f} effective draws, too few to trust.",
            "Raise {arg:n_draws}, or sample a smaller model.",
            count=chain.effective_size.min(),
        )
    return chain
