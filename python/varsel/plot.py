"""Figures of results (extra ``plot``). Each function draws on `ax`, or on a new figure, and returns
the axes. Matplotlib is imported when a new figure is first needed."""

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from varsel._drawing.marginals import draw_marginals
from varsel._inputs.scalars import check_choice, refuse
from varsel._results import assessment, charts, figures
from varsel._results.assessment import Observations
from varsel._results.chain import Chain
from varsel._results.fit import Fit
from varsel._results.scores import Scores
from varsel._results.selection import Selection
from varsel._types import PART_NAMES, ColumnsLike, LimitsLike, MatrixLike, VectorLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "centiles",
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

    Those of the selected model are in colour, and named as far as there is room, largest first.
    Those that left again are grey.

    Parameters
    ----------
    selection : Selection
    part : {"mean", "variance"}
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check_result("selection", selection, Selection)
    return figures.path(selection, PART_NAMES.index(check_choice("part", part, PART_NAMES)), ax)


def inclusion(
    selection: Selection,
    positions: VectorLike | None = None,
    chromosomes: VectorLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw every column's inclusion probability: for the mean above, for the variance below.

    The best model's columns have a dot, and are named as far as there is room, surest first. Of
    columns too close to tell apart in print, only the most probable is drawn.

    Parameters
    ----------
    selection : Selection
    positions : one number per column of X, optional
        Such as wavelengths or base pairs. By default they go by the wavelengths in their names,
        such as "nm1100", or else by their index. Those with NaN, such as covariates,
        are drawn in a block of their own at the right. So are those of a
        separate Z, unless this is a pair: the values for X and those for Z.
    chromosomes : one label per column of X, or such a pair, optional
        Set the chromosomes end to end, with `positions` counted within each. None or NaN means
        that a column is on none.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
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
    credible_set : int
        The index of that set in ``selection.credible_sets``.
    positions : one number per column, optional
        By default they are those of the variants, the wavelengths in their names, or their index.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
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
    """Draw the studentised residuals, ``(y - predict) / predict_std``, against the fitted values.

    A band of even width means that the variance is well modelled. Where Student-t noise has no
    standard deviation, half the width of the central 68% interval takes its place. Rows at a
    limit of detection have marks of their own.

    Parameters
    ----------
    model : Fit or Selection
    X, y, Z
        As in `Fit.log_density`.
    ax : matplotlib.axes.Axes, optional
    random, sample_weight, censored
        The rows' labels or covariances, precisions and limits, as in `Fit.log_density`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check_result("model", model, Fit, Selection)
    return figures.residuals(model, Observations(X, y, Z, random, sample_weight, censored), ax)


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
    X, Z, level
        As in `Fit.predict_interval`.
    y : one number per row, optional
        The observed values. Those outside their intervals are marked and counted. A value at a
        limit of detection is inside if its interval reaches beyond that limit.
    ax : matplotlib.axes.Axes, optional
    random, sample_weight, censored
        The rows' labels or covariances, precisions and limits, as in `Fit.log_density`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check_result("model", model, Fit, Selection)
    rows = Observations(X, y, Z, random, sample_weight, censored)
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

    Each curve is the best model's, averaged over the rows of X, on the scale on which y was
    modelled. Under a transform the axes name that scale, and `centiles` shows the units of y.

    Parameters
    ----------
    model : Fit or Selection
    X, Z
        As in `Fit.predict`.
    y : one number per row, optional
        For the partial residuals, which leave out any shared effects and the censored rows.
    columns : selected columns of X, by name or index, optional
        By default up to six.
    ax : array of axes, 2 by the number of columns, optional
    random, sample_weight, censored
        The rows' labels or covariances, precisions and limits, as in `Fit.log_density`.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    _check_result("model", model, Fit, Selection)
    rows = Observations(X, y, Z, random, sample_weight, censored)
    return assessment.effects(model, rows, columns, ax)


def centiles(
    model: Fit | Selection,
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

    The curves are `predict_quantile` in the units of y, with the other columns at their medians in
    X and any shared effects at their average. A factor has the level of most rows, or else its
    first. For the chart of one group, pass its rows alone.

    Parameters
    ----------
    model : Fit or Selection
    X, Z, random
        As in `Fit.predict`. A column of Z that has the same values moves along with `column`.
    y : one number per row, optional
        The observed values, which are drawn as they are.
    column : a selected numeric column of X, by name or index, optional
        By default the only one.
    ax : matplotlib.axes.Axes, optional
    percents : numbers between 0 and 100
        The centiles to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check_result("model", model, Fit, Selection)
    return charts.centiles(model, Observations(X, y, Z, random), column, percents, ax)


def qq(scores: Scores, ax: "Axes | None" = None) -> "Axes":
    """Draw each part's p-values against those expected of columns without an effect.

    The legend gives the genomic inflation λ: the median χ² over its expected value. Where only the
    hits are held, they alone are drawn, without λ.

    Parameters
    ----------
    scores : Scores
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check_result("scores", scores, Scores)
    return figures.qq(scores, ax)


def manhattan(
    scores: Scores,
    positions: VectorLike | None = None,
    chromosomes: VectorLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw every column's p-value: for the mean above, for the variance below.

    Dashed lines mark Bonferroni's 5% level, and the highest peaks beyond them are named.

    Parameters
    ----------
    scores : Scores
    positions, chromosomes
        As in `inclusion`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    _check_result("scores", scores, Scores)
    return figures.manhattan(scores, positions, chromosomes, ax)


def marginals(chain: Chain, ax: "Sequence[Axes] | NDArray[Any] | None" = None) -> NDArray[Any]:
    """Draw each parameter's sampled density (solid) and its variational one (dashed).

    Parameters
    ----------
    chain : Chain
        From `varsel.sample`.
    ax : sequence or array of matplotlib.axes.Axes, optional
        One for each of ``chain.names``. Any further ones are left alone.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        One per parameter, in one dimension.
    """
    _check_result("chain", chain, Chain)
    return draw_marginals([figures.marginal(chain, j) for j in range(len(chain.names))], ax)
