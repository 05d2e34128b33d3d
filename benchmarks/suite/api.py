"""The public functions: time, peak memory, passes over X and recovery."""

import tempfile
from pathlib import Path

import dask.array as da
import numpy as np

import varsel
from benchmarks.simulate import large_p
from benchmarks.storages import random_fileset
from benchmarks.tools import capped


class FitAndScreen:
    def setup(self) -> None:
        truth = large_p(0.5, capped(20_000, 200))
        self.X, self.y = truth.draw(1000, np.random.default_rng(0))
        self.few = self.X[:, np.flatnonzero(truth.beta)]

    def time_fit(self) -> None:
        varsel.fit(self.few, self.y)

    def peakmem_fit(self) -> None:
        varsel.fit(self.few, self.y)

    def time_screen(self) -> None:
        varsel.screen(self.X, self.y)

    def peakmem_screen(self) -> None:
        varsel.screen(self.X, self.y)


class Select:
    params = (["beam", "forward-backward"], [(100, 500), (1000, 20_000)])
    param_names = ("search", "shape")

    def setup(self, search: str, shape: tuple[int, int]) -> None:
        self.data = large_p(0.5, capped(shape[1], 200)).draw(shape[0], np.random.default_rng(0))

    def time_select(self, search: str, shape: tuple[int, int]) -> None:
        varsel.select(*self.data, search=search)

    def peakmem_select(self, search: str, shape: tuple[int, int]) -> None:
        varsel.select(*self.data, search=search)

    def track_passes(self, search: str, shape: tuple[int, int]) -> int:
        return varsel.select(*self.data, search=search).n_passes


class Recovery:
    params = ("beam", "forward-backward")
    param_names = ("search",)
    unit = "percent"

    def track_exact_recovery(self, search: str) -> float:
        truth, rng = large_p(1.0), np.random.default_rng(0)
        options = {"search": search, "variance": "within-mean"}
        results = (varsel.select(*truth.draw(100, rng), **options) for _ in range(capped(50, 2)))
        return 100 * np.mean(
            [all(truth.found(r.mean_support, r.variance_support)) for r in results]
        )


class Plink:
    def setup(self) -> None:
        self.folder, rng = tempfile.TemporaryDirectory(), np.random.default_rng(0)
        path = random_fileset(Path(self.folder.name) / "x", 2000, capped(100_000, 200), rng)
        self.X = varsel.open_plink(path)
        self.y = np.nansum(self.X.read(range(5)), axis=1) + rng.standard_normal(2000)

    def teardown(self) -> None:
        self.folder.cleanup()

    def time_select(self) -> None:
        varsel.select(self.X, self.y)

    def peakmem_select(self) -> None:
        varsel.select(self.X, self.y)


class Parallel:
    def setup(self) -> None:
        rng = np.random.default_rng(0)
        self.X = rng.standard_normal((500, capped(20_000, 200)))
        self.Y = self.X[:, :16] + rng.standard_normal((500, 16))

    def time_select_many(self) -> None:
        varsel.select_many(self.X, self.Y)

    def time_dask(self) -> None:
        varsel.select(da.from_array(self.X, chunks=(500, 5000), name=False), self.Y[:, 0])
