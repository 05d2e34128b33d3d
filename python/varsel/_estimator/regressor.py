"""`select` as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils._set_output import _get_output_config
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from varsel._api.select import select
from varsel._design.genotypes import Genotypes
from varsel._design.hstack import SideBySide
from varsel._estimator.columns import read_array, read_frame
from varsel._inputs.arrays import as_numbers, is_sparse
from varsel._inputs.labels import row_labels, warn_if_reordered
from varsel._inputs.options import MAX_SIZE, Beam
from varsel._inputs.prior import Bernoulli, Prior
from varsel._inputs.scalars import check_choice, check_flag
from varsel._inputs.tables import collected, is_frame
from varsel._types import (
    PART_NAMES,
    CodesLike,
    ColumnsLike,
    Flags,
    Floats,
    GroupsLike,
    LimitsLike,
    MatrixLike,
    VectorLike,
)


class HeteroscedasticRegressor(RegressorMixin, SelectorMixin, BaseEstimator):
    """A regressor and feature selector that models both the mean and the variance of y.

    It is `varsel.select` as a scikit-learn estimator, and that function describes the model and the
    options in more detail. There is no separate Z: both the mean and the log variance choose among
    the columns of X. It needs the extra ``sklearn``, which is scikit-learn 1.6.1 or later.

    Parameters
    ----------
    search : {"beam", "forward", "forward-backward"} or Beam, default="beam"
        How to look for the best model: by a beam search, or by one of the greedy searches of [1]_.
    variance : {"any", "within-mean", "constant"}, default="any"
        Whether any column may enter the variance, only those that are in the mean, or none.
    model_prior : {"ebic", "uniform"} or Bernoulli, default="ebic"
        The prior over models. "ebic" gives every number of columns the same probability.
    noise : {"auto", "normal", "student"} or float, default="auto"
        The distribution of the noise, or the degrees of freedom of Student-t noise. "auto" is
        normal unless Student-t noise fits clearly better.
    prior : Prior, optional
        The prior of the coefficients. By default its variances are learned from the data.
    keep, keep_variance : int, str or sequence of those, default=()
        Columns that are always in the mean, and in the variance. Names work wherever the estimator
        receives them, which within a pipeline needs ``set_output(transform="pandas")``.
    groups, variance_groups : array-like of labels, or list of lists of columns, optional
        Columns that enter and leave together. ``variance_groups`` defaults to ``groups``.
    weight_type : {"frequency", "precision"}, default="frequency"
        Whether a weight of 2 counts a row twice, or halves its variance.
    censored : tuple of (lower, upper), optional
        The limits of detection of y. Cross-validation does not split parameters, so there each must
        be None or a number, and not one value per row.
    missing : {"error", "mean"}, optional
        Whether a missing predictor is an error or takes its column's mean. By default only
        genotypes are imputed.
    missing_values : float or sequence of float, default=()
        Numbers that mean missing, such as -999. In y they leave the row out.
    background : bool or "auto", default="auto"
        Whether every column has a small normal effect, on top of the selected ones. "auto" fits
        those where the data call for them.
    terms : {"linear", "curves", "interactions", "flexible"}, default="linear"
        Whether to search curves in the columns too, their products, or both.
    transform : {"auto", "log", "sqrt", "rank"} or float, optional
        The scale on which to model y, or a Box–Cox power. By default y is modelled as it is.
    standardize : bool, default=True
        Whether ``prior`` refers to standardised columns and response, or to your units.
    max_size : int, default=200
        The most columns or groups in the mean, and in the variance.
    n_threads : int, optional
        The most threads to use. By default it is ``OMP_NUM_THREADS``, or else every CPU. Give 1 in
        a cross-validation that runs several jobs, so that they do not compete.
    progress : bool, default=False
        Whether to show a progress bar. It needs the extra ``progress``.
    support : {"union", "mean", "variance"}, default="union"
        Which of the best model's columns ``get_support``, `transform` and ``get_feature_names_out``
        give: those in its mean or its variance, or those in one of them.

    Attributes
    ----------
    selection_ : Selection
        The whole result of the search, for tables, plots and saving.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names. It exists only if X was a data frame whose names are all text.

    See Also
    --------
    varsel.select : The same search as a function.
    log_density_scorer : A score for cross-validation that sees the variance too.

    Notes
    -----
    Arrays and CSR or CSC matrices are read in place. A `PlinkFile` or an `hstack` works as X, in
    cross-validation too.

    References
    ----------
    .. [1] Nott, D. J., Tran, M.-N. and Leng, C. (2012). Variational approximation for
       heteroscedastic linear models and matching pursuit algorithms. *Statistics and Computing*,
       22, 497–512.

    Examples
    --------
    >>> import numpy as np
    >>> from varsel import HeteroscedasticRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 200))
    >>> y = 2 * X[:, 0] - X[:, 1] + np.exp(X[:, 2] / 2) * rng.normal(size=500)
    >>> model = HeteroscedasticRegressor().fit(X, y)
    >>> model.get_support(indices=True).tolist()
    [0, 1, 2]
    >>> model.coef_[:2].round().tolist()
    [2.0, -1.0]

    As a step of a pipeline, it passes on the selected columns.

    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> pipeline = make_pipeline(HeteroscedasticRegressor(support="mean"), LinearRegression())
    >>> pipeline.fit(X, y)[-1].coef_.round().tolist()
    [2.0, -1.0]
    """

    def __init__(
        self,
        *,
        search: str | Beam = "beam",
        variance: str = "any",
        model_prior: str | Bernoulli = "ebic",
        noise: str | float = "auto",
        prior: Prior | None = None,
        keep: ColumnsLike = (),
        keep_variance: ColumnsLike = (),
        groups: GroupsLike | None = None,
        variance_groups: GroupsLike | None = None,
        weight_type: str = "frequency",
        censored: LimitsLike | None = None,
        missing: str | None = None,
        missing_values: CodesLike = (),
        background: str | bool = "auto",
        terms: str = "linear",
        transform: str | float | None = None,
        standardize: bool = True,
        max_size: int = MAX_SIZE,
        n_threads: int | None = None,
        progress: bool = False,
        support: str = "union",
    ) -> None:
        self.search = search
        self.variance = variance
        self.model_prior = model_prior
        self.noise = noise
        self.prior = prior
        self.keep = keep
        self.keep_variance = keep_variance
        self.groups = groups
        self.variance_groups = variance_groups
        self.weight_type = weight_type
        self.censored = censored
        self.missing = missing
        self.missing_values = missing_values
        self.background = background
        self.terms = terms
        self._transform_option = transform  # the name itself is a method of every selector
        self.standardize = standardize
        self.max_size = max_size
        self.n_threads = n_threads
        self.progress = progress
        self.support = support

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters of the estimator.

        This is the way to read the parameter ``transform``, since that attribute is the method.

        Parameters
        ----------
        deep : bool, default=True
            Whether to include the parameters of nested estimators, of which there are none.

        Returns
        -------
        dict
            The value of each parameter, by its name.
        """
        return super().get_params(deep) | {"transform": self._transform_option}

    def set_params(self, **params: Any) -> Self:
        """Set parameters of the estimator.

        Parameters
        ----------
        **params : dict
            The new values, by name.

        Returns
        -------
        HeteroscedasticRegressor
            The estimator itself.
        """
        self._transform_option = params.pop("transform", self._transform_option)
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "mean"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _validated(self, X: MatrixLike, **options: Any) -> MatrixLike:
        """X with its names and width checked. A data frame, Dask array or PLINK file is passed on
        as it is, and so is a masked array, whose mask scikit-learn would drop."""
        X = collected(X)
        in_place = hasattr(X, "shape") and not (isinstance(X, np.ndarray) or is_sparse(X))
        in_place |= isinstance(X, np.ma.MaskedArray)
        return validate_data(
            self, X, skip_check_array=in_place, accept_sparse=("csc", "csr"), **options
        )

    def _new_rows(self, X: MatrixLike) -> MatrixLike:
        check_is_fitted(self, "selection_")
        return self._validated(X, reset=False, ensure_all_finite=False)

    def _support_parts(self) -> tuple[str, ...]:
        choice = check_choice("support", self.support, ("union", *PART_NAMES))
        return PART_NAMES if choice == "union" else (choice,)

    def _get_support_mask(self) -> Flags:
        check_is_fitted(self, "selection_")
        mask = np.zeros(self.n_features_in_, dtype=np.bool_)
        for part in self._support_parts():
            mask[getattr(self.selection_, f"{part}_support")] = True
        return mask

    def fit(
        self,
        X: MatrixLike,
        y: VectorLike,
        sample_weight: VectorLike | None = None,
        random: Any = None,
    ) -> Self:
        """Search for the predictors of the mean and of the variance.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The candidates, in any of the forms that `varsel.select` takes. They need no scaling,
            and the text and categorical columns of a data frame need no encoder.
        y : array-like of shape (n_samples,)
            The response.
        sample_weight : array-like of shape (n_samples,), optional
            A weight for each row. By default 2 counts a row twice, and 0 leaves it out.
        random : array-like, data frame or dict, optional
            Random effects: a label for each row, a data frame of several sets of labels, a
            covariance matrix such as a kinship, or a dictionary of labels and one matrix.
            Cross-validation splits the rows of a matrix, so label both its rows and its columns
            with the IDs of X, in their order.

        Returns
        -------
        HeteroscedasticRegressor
            The estimator itself, fitted.
        """
        self._support_parts()  # a wrong option should not wait for the search
        # The search's first pass finds missing values, and says where they are.
        X = self._validated(X, ensure_all_finite=False)
        options = self.get_params(deep=False)
        del options["support"]
        warn_if_reordered(row_labels(X), y=y)  # scikit-learn is about to drop the index
        y = column_or_1d(as_numbers(y, "y") if np.ma.is_masked(y) or is_sparse(y) else y, warn=True)
        self.selection_ = select(X, y, sample_weight=sample_weight, random=random, **options)
        return self

    @property
    def coef_(self) -> Floats:
        """The coefficients of the mean, averaged over models.

        ``X @ coef_ + intercept_`` is ``predict(X)``, and a column outside the best model can have a
        small coefficient. Further levels of categorical columns add entries, which
        ``selection_.best.coef_names`` labels. A model with a transform, or with curves or products
        in the mean, has no ``coef_``.
        """
        return self.selection_.coef

    @property
    def intercept_(self) -> float:
        """The intercept of the mean, averaged over models."""
        return self.selection_.intercept

    def transform(self, X: MatrixLike) -> MatrixLike:
        """Reduce X to the selected columns, which the parameter ``support`` defines.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            Rows with the fitted columns in the fitted order. Genotypes too are taken by position.

        Returns
        -------
        matrix of shape (n_samples, n_selected_features)
            The selected columns. By default a sparse matrix stays sparse, genotypes and an `hstack`
            give a view, and all else gives an array. Under ``set_output``, every storage gives a
            pandas or Polars frame, in which columns that come from a data frame keep their types,
            and a missing call is NaN.
        """
        X, wanted = collected(X), _get_output_config("transform", self)["dense"]
        is_array = not hasattr(X, "shape") or (isinstance(X, np.ndarray) and not np.ma.isMA(X))
        is_array = is_array and (wanted == "default" or np.asarray(X).dtype.isnative)  # for Polars
        if is_array or (wanted == "default" and (is_frame(X) or is_sparse(X))):
            return super().transform(X)
        X, columns = self._new_rows(X), self.get_support(indices=True)
        if wanted in ("pandas", "polars"):
            return read_frame(X, columns, wanted)
        has_views = isinstance(X, Genotypes | SideBySide)
        return X[:, columns] if has_views else read_array(X, columns)

    def predict(
        self, X: MatrixLike, return_std: bool = False, random: Any = None
    ) -> Floats | tuple[Floats, Floats]:
        """Predict the mean of y for new rows, averaged over models.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with the fitted columns in the fitted order.
        return_std : bool, default=False
            Whether to return the predictive standard deviation too.
        random : array-like, data frame or dict, optional
            The new rows' labels or covariances, as in `Selection.predict`. Without it, the
            prediction has no random effects.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
            The mean of each row's predictive distribution.
        std : ndarray of shape (n_samples,)
            Its standard deviation, which includes the noise. It is returned only with
            ``return_std=True``.

        Examples
        --------
        >>> import numpy as np
        >>> from varsel import HeteroscedasticRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(-1, 1, size=(4000, 1))
        >>> model = HeteroscedasticRegressor().fit(X, 10 + 5 * X[:, 0] + rng.normal(size=4000))
        >>> mean, std = model.predict([[0.0], [1.0]], return_std=True)
        >>> mean.round().tolist(), std.round().tolist()
        ([10.0, 15.0], [1.0, 1.0])
        """
        X = self._new_rows(X)
        mean = self.selection_.predict(X, random=random)
        if check_flag("return_std", return_std):
            return mean, self.selection_.predict_std(X, random=random)
        return mean

    def score(
        self,
        X: MatrixLike,
        y: VectorLike,
        sample_weight: VectorLike | None = None,
        random: Any = None,
    ) -> float:
        """Compute R², the share of the variance of y that `predict` explains.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with the fitted columns in the fitted order.
        y : array-like of shape (n_samples,)
            Their observed responses.
        sample_weight : array-like of shape (n_samples,), optional
            The weight of each row in the score.
        random : array-like, data frame or dict, optional
            Their labels or covariances, as in `predict`. Cross-validation passes it here only
            through metadata routing.

        Returns
        -------
        float
            The coefficient of determination, which is at most 1.

        See Also
        --------
        log_density_scorer : A score that sees the variance too.
        """
        return float(r2_score(y, self.predict(X, random=random), sample_weight=sample_weight))

    def predict_interval(self, X: MatrixLike, level: float = 0.95, random: Any = None) -> Floats:
        """Compute central prediction intervals for new rows.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with the fitted columns in the fitted order.
        level : float, default=0.95
            The probability that an interval holds its row's y.
        random : array-like, data frame or dict, optional
            Their labels or covariances, as in `predict`.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The lower and the upper limit of each row.

        Examples
        --------
        >>> import numpy as np
        >>> from varsel import HeteroscedasticRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(-1, 1, size=(4000, 1))
        >>> model = HeteroscedasticRegressor().fit(X, 10 + 5 * X[:, 0] + rng.normal(size=4000))
        >>> model.predict_interval([[0.0], [1.0]]).round().tolist()
        [[8.0, 12.0], [13.0, 17.0]]
        """
        X = self._new_rows(X)
        return self.selection_.predict_interval(X, level=level, random=random)

    def predict_quantile(self, X: MatrixLike, q: Any, random: Any = None) -> Floats:
        """Predict the value that each new row's y stays below with a given probability.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with the fitted columns in the fitted order.
        q : float or sequence of float
            The probabilities, each above 0 and below 1.
        random : array-like, data frame or dict, optional
            Their labels or covariances, as in `predict`.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, len(q))
            The quantiles. A sequence of probabilities gives a column for each.

        Examples
        --------
        >>> import numpy as np
        >>> from varsel import HeteroscedasticRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(-1, 1, size=(4000, 1))
        >>> model = HeteroscedasticRegressor().fit(X, 10 + 5 * X[:, 0] + rng.normal(size=4000))
        >>> model.predict_quantile([[0.0], [1.0]], 0.84).round().tolist()
        [11.0, 16.0]
        """
        X = self._new_rows(X)
        return self.selection_.predict_quantile(X, q, random=random)

    def predict_cdf(self, X: MatrixLike, y: VectorLike, random: Any = None) -> Floats:
        """Compute each row's centile: the predictive probability of a value of at most its y.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with the fitted columns in the fitted order.
        y : array-like of shape (n_samples,)
            Their observed responses.
        random : array-like, data frame or dict, optional
            Their labels or covariances, as in `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
            Probabilities, from 0 to 1.

        Examples
        --------
        >>> import numpy as np
        >>> from varsel import HeteroscedasticRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(-1, 1, size=(4000, 1))
        >>> model = HeteroscedasticRegressor().fit(X, 10 + 5 * X[:, 0] + rng.normal(size=4000))
        >>> model.predict_cdf([[0.0], [1.0]], [10, 10]).round(1).tolist()
        [0.5, 0.0]
        """
        X = self._new_rows(X)
        return self.selection_.predict_cdf(X, y, random=random)

    def log_density(self, X: MatrixLike, y: VectorLike, random: Any = None) -> Floats:
        """Compute the log predictive density of each row's y.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with the fitted columns in the fitted order.
        y : array-like of shape (n_samples,)
            Their observed responses.
        random : array-like, data frame or dict, optional
            Their labels or covariances, as in `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log density or, for a censored row, the log probability of lying beyond its limit.

        See Also
        --------
        log_density_scorer : Its average, for cross-validation.

        Examples
        --------
        >>> import numpy as np
        >>> from varsel import HeteroscedasticRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(-1, 1, size=(4000, 1))
        >>> model = HeteroscedasticRegressor().fit(X, 10 + 5 * X[:, 0] + rng.normal(size=4000))
        >>> model.log_density([[0.0], [0.0]], [10, 12]).round().tolist()
        [-1.0, -3.0]
        """
        X = self._new_rows(X)
        return self.selection_.log_density(X, y, random=random)
