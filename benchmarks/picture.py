"""Draw the README's picture: HDL cholesterol in mice, with sex kept."""

from pathlib import Path

from matplotlib.figure import Figure

import varsel
from benchmarks import datasets


def main() -> None:
    X, traits, markers = datasets.mice()
    y = traits["Biochem.HDL"].dropna()
    selection = varsel.select(X.loc[y.index], y, keep="sex")
    places = markers.reindex(X.columns)  # sex lies nowhere
    figure = Figure((9, 3.8), layout="constrained")
    ax = varsel.plot.inclusion(selection, places["mbp"], places["chromosome"], figure.add_subplot())
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "mice-hdl.png", dpi=110)
    print(selection.summary())


if __name__ == "__main__":
    main()
