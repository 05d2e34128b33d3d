"""The progress bar of a search."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf

from varsel._errors import require
from varsel._search.space import Node
from varsel._types import MEAN, VARIANCE


@contextmanager
def search_progress(show: bool) -> Iterator[Callable[[Node, float], None] | None]:
    """A callback that counts fitted models on a bar, with the best one's size and score."""
    if not show:
        yield None
        return
    top = -inf
    with require("tqdm.auto", "progress").tqdm(desc="varsel", unit=" models") as bar:

        def on_fit(node: Node, shift: float) -> None:
            nonlocal top
            if (score := node.score + shift) >= top:
                top = score
                sizes = f"size {len(node.model[MEAN])} mean + {len(node.model[VARIANCE])} variance"
                bar.set_postfix_str(f"{sizes}, score {score:.1f}", refresh=False)
            bar.update()

        yield on_fit
