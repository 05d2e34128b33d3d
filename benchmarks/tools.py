"""What the benchmark commands share: timing, parallel replications and Markdown tables."""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed

# Idle BLAS threads spin for about this long after a call, and would slow the next contestant.
_SETTLE_SECONDS = 0.15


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
    for _ in range(rounds):
        for name, run in contestants.items():
            time.sleep(_SETTLE_SECONDS)
            deadline = time.perf_counter() + 0.1  # a quick call is repeated, to run warm
            while (start := time.perf_counter()) < deadline:
                results[name] = quietly(run)
                times[name] = min(times[name], time.perf_counter() - start)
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
    generators = (np.random.default_rng(np.append(seed, index)) for index in range(count))
    return Parallel(n_jobs=-1)(delayed(quietly)(function, rng, *args) for rng in generators)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, a row at a time."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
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
