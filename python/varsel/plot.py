"""Figures of results (extra ``plot``).

Each function draws on the Matplotlib axes ``ax``, or on a new figure, and returns the axes. Names
are drawn as plain text, never as mathematics, and one that is too long loses its middle.
"""

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from varsel._drawing.marginals import draw_marginals
from varsel._inputs.scalars import check_choice, refuse
from varsel._presentation import charts, curves, figures, screen_figures
from varsel._presentation.chain import marginal
from varsel._public.chain import Chain
from varsel._public.experts import Experts
from varsel._public.fit import Fit
from varsel._public.scores import Scores
from varsel._public.selection import Selection
from varsel._results.assessment import Observations
from varsel._types import PART_NAMES, ColumnsLike, LimitsLike, MatrixLike, VectorLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "centiles",
    "density",
    "effects",
    "inclusion",
    "intervals",
    "manhattan",
    "marginals",
    "path",
    "qq",
    "region",
    "residuals",
]


def _check_result(name: str, value: object, *kinds: type) -> None:
    if not isinstance(value, kinds):
        wanted = " or a ".join(f"varsel.{kind.__name__}" for kind in kinds)
        hint = " Pass the estimator's selection_." * hasattr(value, "selection_")
        raise ValueError(f"{name} must be a {wanted}, not {type(value).__name__}.{hint}")


def path(selection: Selection, part: str = "mean", ax: "Axes | None" = None) -> "Axes":
    """Draw one part's coefficients after each move of the search.

    The terms of the selected model are in colour, and named as far as there is room, largest first.
    Terms that left again are grey.

    Parameters
    ----------
    selection : Selection
        The result of `select`.
    part : {"mean", "variance"}, default "mean"
        Whose coefficients to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _check_result("selection", selection, Selection)
    return figures.path(selection, PART_NAMES.index(check_choice("part", part, PART_NAMES)), ax)


def inclusion(
    selection: Selection,
    positions: VectorLike | None = None,
    chromosomes: VectorLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw every column's inclusion probability, for the mean above and the variance below.

    The best model's columns have a dot, and are named as far as there is room, surest first. More
    than five kept columns are left out, unless nothing else was selected. Above 4,000 columns,
    only the selected ones and the most probable in each of 4,000 stretches are drawn.

    Parameters
    ----------
    selection : Selection
        The result of `select`.
    positions : array-like of shape (n_columns,), or a pair of them, optional
        Such as wavelengths or base pairs. By default columns go by a genotype file's map, by the
        wavelengths in their names, such as "nm1100", or else by their index. Those with NaN, such
        as covariates, go in a block marked "other". So do those of a separate Z, unless this is a
        pair: the values for X and those for Z.
    chromosomes : array-like of shape (n_columns,), or a pair of them, optional
        Labels by which to set the chromosomes end to end, with ``positions`` counted within each.
        None or NaN means that a column is on none.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 5))
    >>> y = 2 * X[:, 0] + np.exp(X[:, 1] / 2) * rng.normal(size=200)
    >>> ax = varsel.plot.inclusion(varsel.select(X, y))
    >>> [text.get_text() for text in ax.texts]
    ['x0', 'Mean', 'x1', 'Variance']
    """
    _check_result("selection", selection, Selection)
    return figures.inclusion(selection, positions, chromosomes, ax)


def region(
    selection: Selection,
    credible_set: int = 0,
    positions: VectorLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the inclusion probabilities in one region, with each credible set in its own colour.

    The mean is above and the variance below. The region is the response's window if it had one.
    Otherwise, among variants, it is a megabase to either side of one set, and else all the columns.

    Parameters
    ----------
    selection : Selection
        The result of `select`.
    credible_set : int, default 0
        The index of that set in `Selection.credible_sets`.
    positions : array-like of shape (n_columns,), optional
        By default they are those of the variants, the wavelengths in their names, or their index.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _check_result("selection", selection, Selection)
    count = len(selection.credible_sets)
    if not isinstance(credible_set, Integral) or not 0 <= credible_set < max(count, 1):
        raise refuse("credible_set", credible_set, f"the index of one of the {count} credible sets")
    return figures.region(selection, credible_set, positions, ax)


def residuals(
    model: Fit | Selection,
    X: MatrixLike,
    y: VectorLike,
    Z: MatrixLike | None = None,
    ax: "Axes | None" = None,
    *,
    random: Any = None,
    sample_weight: VectorLike | None = None,
    censored: LimitsLike | None = None,
) -> "Axes":
    """Draw the studentised residuals against the fitted values.

    They are ``(y - predict) / predict_std``, and a band of even width means that the variance is
    well modelled. Where Student-t noise has no standard deviation, half the width of the central
    68% interval takes its place. Rows at a limit of detection have marks of their own.

    Parameters
    ----------
    model : Fit or Selection
        The fitted model. For a scikit-learn estimator, pass its ``selection_``.
    X : array-like of shape (n_rows, n_columns)
        The rows, with all the columns that were fitted.
    y : array-like of shape (n_rows,)
        Their observed responses.
    Z : array-like, optional
        Their predictors of the variance, if the model was fitted with a separate Z.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    random, sample_weight, censored : optional
        The rows' labels or covariances, precisions and limits, as in `Fit.log_density`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _check_result("model", model, Fit, Selection)
    return figures.residuals(model, Observations.of(X, y, Z, random, sample_weight, censored), ax)


def intervals(
    model: Fit | Selection,
    X: MatrixLike,
    y: VectorLike | None = None,
    Z: MatrixLike | None = None,
    level: float = 0.95,
    ax: "Axes | None" = None,
    *,
    random: Any = None,
    sample_weight: VectorLike | None = None,
    censored: LimitsLike | None = None,
) -> "Axes":
    """Draw each row's prediction interval, in order of the predictions.

    Parameters
    ----------
    model : Fit or Selection
        The fitted model. For a scikit-learn estimator, pass its ``selection_``.
    X : array-like of shape (n_rows, n_columns)
        The rows, with all the columns that were fitted.
    y : array-like of shape (n_rows,), optional
        Their observed responses. Those outside their intervals are marked and counted. A value at
        a limit of detection is inside if its interval reaches beyond that limit.
    Z : array-like, optional
        Their predictors of the variance, if the model was fitted with a separate Z.
    level : float, default 0.95
        The probability of the intervals.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    random, sample_weight, censored : optional
        The rows' labels or covariances, precisions and limits, as in `Fit.log_density`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _check_result("model", model, Fit, Selection)
    rows = Observations.of(X, y, Z, random, sample_weight, censored)
    return figures.intervals(model, rows, level, ax)


def effects(
    model: Fit | Selection,
    X: MatrixLike,
    y: VectorLike | None = None,
    Z: MatrixLike | None = None,
    columns: ColumnsLike | None = None,
    ax: Any = None,
    *,
    random: Any = None,
    sample_weight: VectorLike | None = None,
    censored: LimitsLike | None = None,
) -> NDArray[Any]:
    """Draw how selected columns move the mean (above) and the scale of the noise (below).

    Each curve is the best model's, averaged over the rows of X, with a 95% band. It is on the scale
    on which y was modelled: under a transform the axes name that, and `centiles` shows y itself.

    Parameters
    ----------
    model : Fit or Selection
        The fitted model. For a scikit-learn estimator, pass its ``selection_``.
    X : array-like of shape (n_rows, n_columns)
        The rows, with all the columns that were fitted.
    y : array-like of shape (n_rows,), optional
        For the partial residuals, which leave out any shared effects and the censored rows.
    Z : array-like, optional
        Their predictors of the variance, if the model was fitted with a separate Z.
    columns : list of str or int, optional
        Selected columns of X, by name or index. By default up to six, with kept ones last.
    ax : array of matplotlib.axes.Axes of shape (2, n_drawn), optional
        Where to draw. By default a new figure is made.
    random, sample_weight, censored : optional
        The rows' labels or covariances, precisions and limits, as in `Fit.log_density`.

    Returns
    -------
    ndarray of matplotlib.axes.Axes of shape (2, n_drawn)
        A row of axes for the mean, and one for the noise.

    Examples
    --------
    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 5))
    >>> y = 2 * X[:, 0] + np.exp(X[:, 1] / 2) * rng.normal(size=200)
    >>> axes = varsel.plot.effects(varsel.select(X, y), X, y)
    >>> [ax.get_title() for ax in axes[0]]
    ['Effect of x1', 'Effect of x0']
    """
    _check_result("model", model, Fit, Selection)
    rows = Observations.of(X, y, Z, random, sample_weight, censored)
    return curves.effects(model, rows, columns, ax)


def centiles(
    model: Fit | Selection | Experts,
    X: MatrixLike,
    y: VectorLike | None = None,
    Z: MatrixLike | None = None,
    column: str | int | None = None,
    ax: "Axes | None" = None,
    *,
    percents: Sequence[float] = (3, 10, 25, 50, 75, 90, 97),
    random: Any = None,
) -> "Axes":
    """Draw centile curves of y along one column, as in a growth chart.

    The curves are `Fit.predict_quantile` in the units of y, with the other columns at their medians
    in X and any shared effects at their average. A factor has the level of most rows, or else its
    first. For the chart of one group, pass its rows alone.

    Parameters
    ----------
    model : Fit, Selection or Experts
        The fitted model. For a scikit-learn estimator, pass its ``selection_``.
    X : array-like of shape (n_rows, n_columns)
        The rows, with all the columns that were fitted.
    y : array-like of shape (n_rows,), optional
        Their observed responses, which are drawn as they are.
    Z : array-like, optional
        Their predictors of the variance, if the model was fitted with a separate Z. A column of it
        that has the values of ``column`` moves with that.
    column : str or int, optional
        A selected numeric column of X, by name or index. By default it is the only one.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    percents : sequence of float, default (3, 10, 25, 50, 75, 90, 97)
        The centiles to draw, between 0 and 100.
    random : optional
        The rows' labels or covariances, as in `Fit.predict`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _check_result("model", model, Fit, Selection, Experts)
    return charts.centiles(model, Observations.of(X, y, Z, random), column, percents, ax)


def density(
    model: Fit | Selection | Experts,
    X: MatrixLike,
    y: VectorLike | None = None,
    Z: MatrixLike | None = None,
    column: str | int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Shade the conditional density of y along one column, which shows the regimes of a mixture.

    The other columns are at their medians in X, as in `centiles`.

    Parameters
    ----------
    model : Fit, Selection or Experts
        The fitted model.
    X : array-like of shape (n_rows, n_columns)
        The rows, with all the columns that were fitted.
    y : array-like of shape (n_rows,), optional
        Their observed responses, which are drawn as they are.
    Z : array-like, optional
        Their predictors of the variance, if the model was fitted with a separate Z.
    column : str or int, optional
        A selected numeric column of X, by name or index. By default it is the only one.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _check_result("model", model, Fit, Selection, Experts)
    return charts.density(model, Observations.of(X, y, Z), column, ax)


def qq(scores: Scores, ax: "Axes | None" = None) -> "Axes":
    """Draw each part's p-values against those expected of columns without an effect.

    The legend gives the genomic inflation λ, which is the median χ² over its expected value. Where
    only the columns that reach ``max_pvalue`` are held, they alone are drawn, without λ.

    Parameters
    ----------
    scores : Scores
        The result of `screen`, or one of those of `screen_many`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    _check_result("scores", scores, Scores)
    return screen_figures.qq(scores, ax)


def manhattan(
    scores: Scores,
    positions: VectorLike | None = None,
    chromosomes: VectorLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw every column's p-value, for the mean above and the variance below.

    Dashed lines mark Bonferroni's 5% level. The peaks beyond them are named after their leading
    columns, highest first, as far as there is room. A peak is a clump of significant columns
    that are correlated with its lead. The title names the response if y was a named Series, or
    a column of Y in `screen_many`. Otherwise use ``ax.set_title``.

    Parameters
    ----------
    scores : Scores
        The result of `screen`, or one of those of `screen_many`.
    positions, chromosomes : array-like of shape (n_columns,), or a pair of them, optional
        Where the columns lie, as in `inclusion`. A genotype file brings its own.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.binomial(2, 0.3, size=(200, 300))
    >>> height = pd.Series(X[:, 120] + rng.normal(size=200), name="height")
    >>> scores = varsel.screen(X, height)
    >>> ax = varsel.plot.manhattan(scores, chromosomes=np.repeat([1, 2, 3], 100))
    >>> ax.get_title()
    'P-values for height'
    """
    _check_result("scores", scores, Scores)
    return screen_figures.manhattan(scores, positions, chromosomes, ax)


def marginals(chain: Chain, ax: "Sequence[Axes] | NDArray[Any] | None" = None) -> NDArray[Any]:
    """Draw each parameter's sampled density (solid) and its variational one (dashed).

    Parameters
    ----------
    chain : Chain
        The result of `sample`.
    ax : sequence or array of matplotlib.axes.Axes, optional
        One for each of `Chain.names`, and any further ones are left alone. By default a new figure
        is made.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        One for each parameter, in one dimension.
    """
    _check_result("chain", chain, Chain)
    return draw_marginals([marginal(chain, j) for j in range(len(chain.names))], ax)
