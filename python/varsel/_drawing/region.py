"""The credible sets of one region, among the inclusion probabilities of its columns."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from varsel._drawing.canvas import BLUE, GUIDE, ORANGE, marks_for, name_side, one_axes, shorten
from varsel._types import PART_NAMES, Floats, Indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the palette of Okabe and Ito. Further sets take these again, with other marks.
_COLOURS, _MARKS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9"), "osD^"
_MOST_NAMED = 12
_SIGNS = 1, -1


class RegionSet(NamedTuple):
    number: int
    part: int
    members: Indices
    """The positions of the set's columns among the columns that are drawn."""
    lead: str
    size: int


def draw_region(
    places: Floats,
    label: str,
    heights: Mapping[int, Floats],
    sets: Sequence[RegionSet],
    ax: "Axes | None",
) -> "Axes":
    """`heights` has the probabilities of each part that is drawn."""
    ax = one_axes(ax, 8, 4.5)
    reach = {
        part: 1.1 * max(probabilities.max(initial=0), 0.05)
        for part, probabilities in heights.items()
    }
    top = max(reach.values())
    limits = [max(reach.get(part, 0), top / 4) * (part in heights) for part in (0, 1)]
    small = marks_for(len(places))
    small["s"] = 8
    for part, probabilities in heights.items():
        sign = _SIGNS[part]
        ax.scatter(places, sign * probabilities, color="0.7", **small)
        name_side(ax, PART_NAMES[part].capitalize(), sign * limits[part] / 2, "black")
    for index, (number, part, members, lead, size) in enumerate(sets):
        others = f" and {size - 1} more" * (size > 1)
        ax.scatter(
            places[members],
            _SIGNS[part] * heights[part][members],
            s=26,
            color=_COLOURS[index % len(_COLOURS)],
            marker=_MARKS[index // len(_COLOURS) % len(_MARKS)],
            linewidths=0,
            zorder=4,
            label=f"Set {number}: {shorten(lead)}{others}" if index < _MOST_NAMED else None,
        )
    ax.axhline(0, **GUIDE)
    ax.set(ylabel="Inclusion probability", ylim=(-limits[1], limits[0]))
    ax.set_xlabel(label, parse_math=False)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.set_title("Credible sets" if sets else "No credible set")
    if sets:
        where = {"loc": "upper left", "bbox_to_anchor": (1.03, 1), "borderaxespad": 0}
        for text in ax.legend(frameon=False, fontsize="small", **where).get_texts():  # type: ignore[call-overload]
            text.set(parse_math=False, usetex=False)
    return ax
