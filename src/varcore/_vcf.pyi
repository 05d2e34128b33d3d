import numpy as np
from numpy.typing import NDArray

ROLES: dict[bytes, int]

class SampleParser:
    def __init__(self, n_samples: int, may_start_with_phase: bool, may_be_phred: bool) -> None: ...
    @property
    def lacks_ploidy(self) -> bool: ...
    def parse(
        self,
        line: bytes,
        start: int,
        roles: bytes,
        n_listed: int,
        is_sex_linked: bool,
        out: NDArray[np.float32],
    ) -> int: ...
