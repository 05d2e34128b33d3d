"""Variational marginals beside sampled ones."""

from collections.abc import Sequence
from math import ceil, pi, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from varsel._results.chain import Chain
from varsel.plot._canvas import (
    BLUE,
    ORANGE,
    PLAIN_TEXT,
    check_result,
    checked_axes,
    new_axes,
    shorten,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_POINTS = 300


def _draw(ax: "Axes", chain: Chain, j: int) -> None:
    draws, mean, std = chain.draws[:, j], chain.variational_mean[j], chain.variational_std[j]
    low, high = np.quantile(draws, [0.0005, 0.9995])
    span = min(low - std / 2, mean - 4 * std), max(high + std / 2, mean + 4 * std)
    counts, edges = np.histogram(draws, _N_POINTS, span)
    grid, step = (edges[:-1] + edges[1:]) / 2, edges[1] - edges[0]
    # A binned kernel estimate with Scott's rule, on the variational sd, which is never zero.
    bandwidth = std * np.fmax(chain.effective_size[j], 1) ** -0.2
    sampled = gaussian_filter1d(counts / (len(draws) * step), bandwidth / step, mode="constant")
    normal = np.exp(-(((grid - mean) / std) ** 2) / 2) / (std * sqrt(2 * pi))
    ax.plot(grid, sampled, color=BLUE, label="Sampled")
    ax.plot(grid, normal, color=ORANGE, linestyle="--", label="Variational")
    ax.set(ylim=(0, None), yticks=[])
    ax.locator_params(axis="x", nbins=4)
    ax.set_title(shorten(chain.names[j]), fontsize="medium", **PLAIN_TEXT)


def _grid(count: int) -> list["Axes"]:
    n_columns = ceil(sqrt(count))
    n_rows = ceil(count / n_columns)
    axes = new_axes(max(2.3 * n_columns, 3.5), 1.7 * n_rows + 0.4, n_rows, n_columns)
    for spare in axes[count:]:
        spare.remove()
    for ax in axes[:count]:
        ax.spines["left"].set_visible(False)
    return axes[:count]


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
    check_result("chain", chain, Chain)
    count = len(chain.names)
    axes = _grid(count) if ax is None else list(map(checked_axes, np.ravel(np.array(ax))))
    if len(axes) < count:
        raise ValueError(
            f"ax holds {len(axes)} axes, but the chain has {count} parameters. Give one for each, "
            "or leave ax out."
        )
    for j in range(count):
        _draw(axes[j], chain, j)
    if ax is None:
        lines = axes[0].lines
        axes[0].figure.legend(handles=lines, loc="outside lower center", ncols=2, frameon=False)
    else:
        axes[0].legend(loc="upper left", frameon=False, fontsize="x-small")
    return np.array(axes[:count])
