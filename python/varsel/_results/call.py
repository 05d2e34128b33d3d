"""What a result remembers of the call that made it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from varsel._inputs.options import Beam

# A longer list may hold a value for each row, and results hold no training data.
_LONGEST_LIST = 8


def _source(value: Any) -> str:
    """A small value as it would be typed, and else its type."""
    if value is None or isinstance(value, str | int | float | Beam):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if isinstance(value, list | tuple) and len(value) <= _LONGEST_LIST:
        items = ", ".join(map(_source, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    return f"<{type(value).__name__}>"


class Call(NamedTuple):
    """A public function and its options, as a report quotes them. Saved models do not keep it."""

    function: str
    options: tuple[str, ...]
    """The options that differ from their defaults, each as ``name=value``."""
    response: str | None = None
    """The name of y, if it had one."""

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        arguments: Mapping[str, Any],
        shared: Callable[..., Any] | None = None,
    ) -> "Call":
        """`shared` is another function whose options this one takes."""
        defaults = {"Z": None, **(function.__kwdefaults__ or {})}
        defaults |= getattr(shared, "__kwdefaults__", {})
        options = tuple(
            f"{name}={_source(arguments[name])}"
            for name, default in defaults.items()
            if name in arguments and _source(arguments[name]) != _source(default)
        )
        y: Any = arguments.get("y")
        name = y.name if type(y).__name__ == "Series" else None  # a Dask array's name is a hash
        return cls(function.__name__, options, name if isinstance(name, str) and name else None)

    def __str__(self) -> str:
        data = "X", "Y" if self.function.endswith("_many") else "y"
        return f"varsel.{self.function}({', '.join([*data, *self.options])})"
