from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from varcore._rows import ModelRows

_Floats: TypeAlias = NDArray[np.float64]

class SlotTable:
    pool: _Floats
    log_odds: _Floats
    terms: list[int]
    uncounted: list[int]
    n_slots: int
    def __init__(
        self,
        pool: _Floats,
        terms: list[int],
        log_odds: _Floats,
        uncounted: list[int],
        size_priors: _Floats,
        marginals: Sequence[_Floats] | None,
    ) -> None: ...

class Moves:
    rows: ModelRows
    slots: SlotTable
    index: int
    room: int
    boost: float
    optimum_weight: float
    step: float
    noise_rows: float
    members: list[int]
    removals: _Floats
    curvature: _Floats
    gradient: _Floats
    overlap: _Floats
    gains: _Floats
    odds: _Floats
    additions: _Floats
    def __init__(
        self,
        rows: ModelRows,
        index: int,
        slots: SlotTable,
        boost: float,
        room: int,
        optimum_weight: float,
    ) -> None: ...
    def prior_gain(self, slot: int) -> float: ...
    def receive(self, mixes: _Floats, products: _Floats) -> None: ...
    def row_curvature(self) -> _Floats: ...
    def gram(self, slots: NDArray[np.intp]) -> _Floats: ...
    def forward(self, singles: _Floats, count: int, steps: int) -> tuple[list[int], _Floats]: ...
    def exchanges(self) -> _Floats: ...
    def tabulate(self, exchanges: _Floats, removals: _Floats) -> _Floats: ...
    def toggle_odds(self, limit: float) -> _Floats: ...
    def probe(self) -> _Floats: ...
    def sketch(self, slots: list[int], count: int) -> _Floats: ...
    def best_pair(self, firsts: list[int], singles: _Floats, floor: float) -> list[int]: ...

def leading_cells(changes: _Floats, count: int, floor: float) -> list[tuple[float, int, int]]: ...
