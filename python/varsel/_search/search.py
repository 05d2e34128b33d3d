"""Running any of the searches."""

from varsel._inputs.options import Beam
from varsel._search.beam import BeamSearch
from varsel._search.greedy import GreedySearch
from varsel._search.space import ModelSpace, Node


class Search:
    """Runs a search as far as its best model. Weighing the others is a step of its own."""

    def __init__(self, space: ModelSpace, method: str | Beam) -> None:
        self.space = space
        self.method: BeamSearch | GreedySearch
        if isinstance(method, Beam) or method == "beam":
            self.method = BeamSearch(space, method if isinstance(method, Beam) else Beam())
        else:
            self.method = GreedySearch(space, backward=method == "forward-backward")
        self.method.run()

    @property
    def best(self) -> Node:
        return self.method.path[-1] if isinstance(self.method, GreedySearch) else self.space.best
