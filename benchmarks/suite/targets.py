"""The work of `benchmarks.speed` and `benchmarks.commands`, by commit."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import varsel
from benchmarks import commands, datasets
from benchmarks.speed import CORRELATIONS, WORK, calls_for_each
from benchmarks.tools import quietly


class Targets:
    params, param_names, timeout = (list(WORK), CORRELATIONS), ["work", "correlation"], 300

    def setup(self, name: str, rho: float) -> None:
        try:
            self.data = WORK[name].draw(np.random.default_rng(0), rho)
        except FileNotFoundError as error:  # real data that are not here
            raise NotImplementedError from error

    def time_default(self, name: str, rho: float) -> None:
        quietly(WORK[name].run, *self.data)


class Calls:
    params, param_names, unit = CORRELATIONS, ["correlation"], "calls"

    def track_for_each_response(self, rho: float) -> float:
        return calls_for_each(rho)


class Curves:
    def setup(self) -> None:
        try:
            self.X, self.y, _ = datasets.uci("power")
        except FileNotFoundError as error:
            raise NotImplementedError from error

    def time_power_plant(self) -> None:
        quietly(partial(varsel.select, self.X, self.y, terms="flexible"))


class Commands:
    params, param_names, timeout = ["16 rows", "screen", "select", "cohort"], ["work"], 900
    number, repeat, rounds, warmup_time = 1, 1, 1, 0

    def setup(self, name: str) -> None:
        self.folder = TemporaryDirectory()
        folder = Path(self.folder.name)
        if name == "16 rows":
            self.command = commands.small_command(folder)
        elif name == "cohort":
            self.command = commands.cohort_command(folder, CORRELATIONS[-1], 0)
        elif (datasets.data_folder() / "geuvadis").exists():
            self.command = commands.study_command(name, folder)
        else:
            raise NotImplementedError

    def teardown(self, name: str) -> None:
        self.folder.cleanup()

    def time_command(self, name: str) -> None:
        commands.cost(self.command)
