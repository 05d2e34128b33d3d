"""What the benchmark commands share: timing, parallel replications and Markdown tables.

With VARSEL_TOY=1 a run only shows that the code works. `replicate` then makes two runs, `race` one
call each, `save` writes nothing, the larger real data are thinned, and `capped` shrinks the rest.
"""

import argparse
import io
import os
import shutil
import subprocess
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

# Idle BLAS threads spin for about this long after a call, and would slow the next contestant.
_SETTLE_SECONDS = 0.15
TOY = os.environ.get("VARSEL_TOY") == "1"


class MissingProgram(Exception):
    """Ends a table with a note. Run varsel's side first, so that a toy run covers it anywhere."""


def capped(full: int, toy: int) -> int:
    """A size or a count, which in a toy run is at most `toy`."""
    return min(full, toy) if TOY else full


def program(name: str) -> str:
    if (path := shutil.which(name)) is None:
        raise MissingProgram(f"{name} is not on the PATH")
    return path


def rscript(package: str) -> str:
    """The program Rscript, if it has that package."""
    command = [program("Rscript"), "-e", f"find.package('{package}')"]
    if subprocess.run(command, capture_output=True).returncode:
        raise MissingProgram(f"R lacks the package {package}")
    return command[0]


@contextmanager
def skipping() -> Iterator[None]:
    try:
        yield
    except MissingProgram as reason:
        print(f"\nSkipped: {reason}.", flush=True)


def save(figure: Any, path: Path, dpi: int) -> None:
    if not TOY:
        path.parent.mkdir(exist_ok=True)
    figure.savefig(io.BytesIO() if TOY else path, dpi=dpi)


def arguments(description: str | None, sections: Sequence[str] = (), **defaults: int) -> Any:
    """The command line: the sections to run (all by default), and integer options."""
    parser = argparse.ArgumentParser(description=description)
    if sections:
        parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}")
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    if sections:
        if unknown := set(options.sections) - set(sections):
            parser.error(f"unknown sections: {', '.join(sorted(unknown))}")
        options.sections = options.sections or sections
    return options


def race(
    contestants: Mapping[str, Callable[[], Any]], rounds: int
) -> tuple[dict[str, float], dict[str, Any]]:
    """Each contestant's best time in seconds, and its result. They take turns, so that a busy
    spell of the machine falls on all of them."""
    times, results = dict.fromkeys(contestants, np.inf), {}
    for _ in range(capped(rounds, 1)):
        for name, run in contestants.items():
            time.sleep(0 if TOY else _SETTLE_SECONDS)
            deadline = time.perf_counter() + 0.1  # a quick call is repeated, to run warm
            while True:
                start = time.perf_counter()
                results[name] = quietly(run)
                times[name] = min(times[name], time.perf_counter() - start)
                if TOY or time.perf_counter() > deadline:
                    break
    return times, results


def peak_memory(run: Callable[[], Any]) -> int:
    """The most bytes that Python and NumPy hold at once during a call, beyond those before it."""
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def quietly(function: Callable[..., Any], *args: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*args)


def replicate(
    function: Callable[..., Any], count: int, seed: int | tuple[int, ...], *args: Any
) -> list[Any]:
    """function(rng, *args) for `count` independent generators, on every CPU."""
    indices = range(capped(count, 2))
    generators = (np.random.default_rng(np.append(seed, index)) for index in indices)
    return Parallel(n_jobs=-1)(delayed(quietly)(function, rng, *args) for rng in generators)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, a row at a time."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    with skipping():
        for row in rows:
            cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
            print(f"| {' | '.join(cells)} |", flush=True)


def print_tables(description: str | None, tables: Mapping[str, Any], **defaults: int) -> None:
    """Print the tables that the command line asks for. Each is a header, and a function from the
    options to the rows."""
    options = arguments(description, list(tables), **defaults)
    for section in options.sections:
        header, rows = tables[section]
        print_table(section, header, rows(options))
