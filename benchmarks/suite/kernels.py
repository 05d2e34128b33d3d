"""The kernels: the fused pass over each storage, and the Newton iteration."""

import tempfile
from pathlib import Path

import numpy as np

import varcore
from benchmarks.storages import scoring_pass, stored
from varcore._steps import variance_updates


class Pass:
    params = (
        "float64 C",
        "float64 F",
        "float32 F",
        "int8 C",
        "int8 F",
        "bed",
        "csc at 1%",
        "csr at 1%",
    )
    param_names = ("storage",)

    def setup(self, storage: str) -> None:
        self.folder = tempfile.TemporaryDirectory()
        self.run = scoring_pass(stored(storage, 1000, 20_000, Path(self.folder.name)))

    def teardown(self, storage: str) -> None:
        self.folder.cleanup()

    def time_pass(self, storage: str) -> None:
        self.run()

    def peakmem_pass(self, storage: str) -> None:
        self.run()


class Newton:
    params = (["baseline", "avx2", "avx512"], ["continuous", "dosages"])
    param_names = ("instruction set", "columns")

    def setup(self, instruction_set: str, columns: str) -> None:
        if instruction_set not in varcore.instruction_sets():
            raise NotImplementedError  # asv's way to skip
        varcore.set_instruction_set(instruction_set)
        rng, shape = np.random.default_rng(0), (1000, 1000)
        Z = (
            rng.standard_normal(shape)
            if columns == "continuous"
            else rng.integers(3, size=shape) - 1.0
        )
        self.arguments = Z, rng.chisquare(1, 1000), np.ones(1000), np.ones(1), np.zeros(1)

    def time_newton(self, instruction_set: str, columns: str) -> None:
        variance_updates(*self.arguments)
