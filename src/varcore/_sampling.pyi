from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from varcore._subsets import SubsetScores

_Floats: TypeAlias = NDArray[np.float64]
_Model: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]

class GibbsChain:
    model: _Model
    pinned: frozenset[tuple[int, int]]
    work: float
    def __init__(
        self,
        first: SubsetScores,
        second: SubsetScores,
        needs: Sequence[Mapping[int, Sequence[tuple[int, int]]]],
        twins: Mapping[int, int],
        most_units: float,
    ) -> None: ...
    def correct(self, slopes: _Floats, errors: dict[_Model, float]) -> None: ...
    def plain_score(self, model: _Model) -> float: ...
    def score(self, model: _Model) -> float: ...
    def log_odds(self, model: _Model, part: int) -> _Floats: ...
    def advance(self, n_sweeps: int, sizes: Sequence[int]) -> list[_Model]: ...
    def inclusion(
        self, weights: dict[_Model, float], part: int, owners: NDArray[np.intp]
    ) -> _Floats: ...

def balanced_choice(strata: list[list[_Model]], shares: _Floats, offset: int) -> list[_Model]: ...
