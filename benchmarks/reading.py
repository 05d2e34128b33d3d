"""How fast the command line reads a CSV file, and what it takes to refuse one that is too large."""

import gzip
import io
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tools import arguments, capped, print_table, race
from varsel._cli.arguments import build_parser
from varsel._cli.files import open_dataset
from varsel._cli.training import prepare_training
from varsel._formats.unpacking import MAX_TEXT_BYTES

# Linux reports as a process's peak memory that of its parent, if larger, so a small one starts it.
_MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:]);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def _tables(n_rows: int) -> Iterator[tuple[str, pd.DataFrame]]:
    rng = np.random.default_rng(0)

    def numbers(*shape: int) -> pd.DataFrame:
        return pd.DataFrame(rng.normal(size=shape).round(4)).add_prefix("x")

    tall = numbers(n_rows, 20)
    yield "tall, numbers", tall
    yield "tall, small integers", (3 * tall).astype(int)
    yield "tall, 1% missing", tall.mask(rng.random(tall.shape) < 0.01)
    sites = rng.choice(["north", "south", "east"], n_rows)
    yield "tall, with IDs and levels", tall.assign(id=[f"s{i}" for i in range(n_rows)], site=sites)
    yield "wide, numbers", numbers(200, n_rows // 25)


def _prepare(path: Path) -> object:
    """All that `varsel select` does before the search."""
    flags = build_parser().parse_args(["select", str(path), "--target=x0", "--missing=mean"])
    with redirect_stderr(io.StringIO()):
        return prepare_training(open_dataset(flags, needs_table=True, may_repeat=False), flags)


def _speeds(folder: Path, n_rows: int, rounds: int) -> Iterator[list[object]]:
    path = folder / "table.csv"
    for name, table in _tables(n_rows):
        table.to_csv(path, index=False)
        readers = {"varsel": partial(_prepare, path), "pandas": partial(pd.read_csv, path)}
        ours, theirs = race(readers, rounds)[0].values()
        yield [name, " × ".join(map(str, table.shape)), ours, theirs, ours / theirs]


def _refusals(folder: Path) -> Iterator[list[object]]:
    plain, packed, rows = folder / "large.csv", folder / "large.csv.gz", b"1,2\n" * 2**22
    plain.write_bytes(b"x,y\n" + rows)
    os.truncate(plain, MAX_TEXT_BYTES + 1)
    copies = MAX_TEXT_BYTES // len(rows) + 1
    packed.write_bytes(gzip.compress(b"x,y\n") + gzip.compress(rows) * copies)
    for path in (plain, packed):
        command = [sys.executable, "-m", "varsel", "select", str(path), "--target", "y"]
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", _MEASURE, *command], capture_output=True, text=True
        )
        if "GiB" not in done.stderr:
            raise RuntimeError(f"{path.name} was not refused for its size: {done.stderr}")
        megabytes = int(done.stdout) // (2**20 if sys.platform == "darwin" else 2**10)
        yield [path.name, time.perf_counter() - start, megabytes]


def main() -> None:
    options = arguments(__doc__, ("speed", "limit"), rows=capped(500_000, 1000), rounds=3)
    with tempfile.TemporaryDirectory() as folder:
        if "speed" in options.sections:
            header = ["Table", "Shape", "varsel (s)", "pandas.read_csv (s)", "Ratio"]
            rows = _speeds(Path(folder), options.rows, options.rounds)
            print_table("From a CSV file to checked predictors", header, rows)
        if "limit" in options.sections:
            header = ["File", "Time (s)", "Peak memory (MiB)"]
            print_table("Refusing a file past the limit", header, _refusals(Path(folder)))


if __name__ == "__main__":
    main()
