"""Variational marginals compared with sampled ones."""

from collections.abc import Sequence
from math import ceil, sqrt
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._drawing.canvas import BLUE, ORANGE, PLAIN_TEXT, checked_axes, new_axes, shorten
from varsel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Marginal(NamedTuple):
    """One parameter's two densities on a grid of its values."""

    name: str
    grid: Floats
    sampled: Floats
    variational: Floats


def _draw(ax: "Axes", marginal: Marginal) -> None:
    ax.plot(marginal.grid, marginal.sampled, color=BLUE, label="Sampled")
    ax.plot(marginal.grid, marginal.variational, color=ORANGE, linestyle="--", label="Variational")
    ax.set(ylim=(0, None), yticks=[])
    ax.locator_params(axis="x", nbins=4)
    ax.set_title(shorten(marginal.name), fontsize="medium", **PLAIN_TEXT)


def _grid(count: int) -> list["Axes"]:
    n_columns = ceil(sqrt(count))
    n_rows = ceil(count / n_columns)
    axes = new_axes(max(2.3 * n_columns, 3.5), 1.7 * n_rows + 0.4, n_rows, n_columns)
    for spare in axes[count:]:
        spare.remove()
    for ax in axes[:count]:
        ax.spines["left"].set_visible(False)
    return axes[:count]


def draw_marginals(
    marginals: Sequence[Marginal], ax: "Sequence[Axes] | NDArray[Any] | None" = None
) -> NDArray[Any]:
    count = len(marginals)
    axes = _grid(count) if ax is None else list(map(checked_axes, np.ravel(np.array(ax))))
    if len(axes) < count:
        raise ValueError(
            f"ax holds {len(axes)} axes, but the chain has {count} parameters. Give one for each, "
            "or leave ax out."
        )
    for panel, marginal in zip(axes, marginals, strict=False):
        _draw(panel, marginal)
    if ax is None:
        lines = axes[0].lines
        axes[0].figure.legend(handles=lines, loc="outside lower center", ncols=2, frameon=False)
    else:
        axes[0].legend(loc="upper left", frameon=False, fontsize="x-small")
    return np.array(axes[:count])
