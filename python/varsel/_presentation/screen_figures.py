"""The figures of a screen. What each one shows is computed here, and `_drawing` draws it."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import scipy

from varsel._drawing.pvalues import draw_manhattan, draw_qq
from varsel._presentation.figures import picture
from varsel._presentation.peaks import count_tests, peak_ranks, ranked_tests
from varsel._presentation.placement import place_columns
from varsel._report import Pictures
from varsel._results.scores import BaseScores
from varsel._types import PARTS, VectorLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_RANKS = 200


def qq(scores: BaseScores, ax: "Axes | None") -> "Axes":
    """The k-th smallest of n independent uniform p-values follows Beta(k, n + 1 - k)."""
    count = max(1, *(count_tests(scores, part) for part in PARTS))
    ranks = np.geomspace(1, count, _BAND_RANKS)
    lower, upper = (scipy.special.betaincinv(ranks, count + 1 - ranks, q) for q in (0.025, 0.975))
    band = (ranks - 0.5) / count, lower, upper
    return draw_qq([ranked_tests(scores, kind) for kind in range(len(scores._found))], band, ax)


def manhattan(
    scores: BaseScores,
    positions: VectorLike | None = None,
    chromosomes: VectorLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    placement = place_columns(scores._context, positions, chromosomes)
    tests = [ranked_tests(scores, part) for part in PARTS]
    leads = [
        np.array([peak[0] for peak in peak_ranks(scores, part, ranked)], np.intp)
        for part, ranked in enumerate(tests)
    ]
    return draw_manhattan(tests, leads, placement, scores._context.response_name, ax)


def screen_pictures(scores: BaseScores) -> Pictures:
    return {"qq": picture(partial(qq, scores)), "manhattan": picture(partial(manhattan, scores))}
