"""Call each benchmark of the asv suite once, in one process.

`asv run --quick` starts a process for each, which takes minutes even at toy sizes.
"""

import pkgutil
import time
from collections.abc import Iterator
from importlib import import_module
from itertools import product
from typing import Any

from benchmarks import suite
from benchmarks.tools import print_tables

_KINDS = "time_", "timeraw_", "mem_", "peakmem_", "track_"


def _cases(owner: Any) -> Iterator[tuple[Any, ...]]:
    """As in asv, `params` has the values of one parameter, or a list of them for each."""
    params = getattr(owner, "params", [])
    return (
        product(params) if params and not isinstance(params[0], list | tuple) else product(*params)
    )


def _calls(owner: Any) -> Iterator[list[Any]]:
    """For the benchmarks of a module or of an instance of a class."""
    names = [name for name in dir(owner) if name.startswith(_KINDS)]
    for name, case in product(names, _cases(owner)):
        label, start = [getattr(owner, name).__qualname__, case], time.perf_counter()
        try:
            getattr(owner, "setup", lambda *_: None)(*case)
        except NotImplementedError:  # asv's way to skip
            yield [*label, "skipped"]
            continue
        getattr(owner, name)(*case)
        getattr(owner, "teardown", lambda *_: None)(*case)
        yield [*label, time.perf_counter() - start]


def _rows(_: Any) -> Iterator[list[Any]]:
    for found in pkgutil.walk_packages(suite.__path__, f"{suite.__name__}."):
        module = import_module(found.name)
        yield from _calls(module)
        for own in vars(module).values():
            if isinstance(own, type) and own.__module__ == found.name:
                yield from _calls(own())


if __name__ == "__main__":
    print_tables(__doc__, {"suite": (["benchmark", "parameters", "seconds with setup"], _rows)})
