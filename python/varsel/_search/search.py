"""Running any of the searches."""

from dataclasses import dataclass

from varsel._inputs.options import Beam
from varsel._lockstep import Steps
from varsel._search.beam import BeamSearch
from varsel._search.fitting import start_all
from varsel._search.greedy import GreedySearch
from varsel._search.space import ModelSpace, Node

_DEFAULT_BEAM = Beam()


@dataclass(frozen=True, eq=False)
class Search:
    """A search that has reached its best model. Weighing the others is a step of its own."""

    space: ModelSpace
    method: BeamSearch | GreedySearch

    @classmethod
    def run(cls, space: ModelSpace, choice: str | Beam) -> Steps["Search"]:
        """Search a space, by a value of the option `search`."""
        if not space.nodes:
            yield start_all, space
        method: BeamSearch | GreedySearch
        if isinstance(choice, Beam) or choice == "beam":
            method = BeamSearch(space, choice if isinstance(choice, Beam) else _DEFAULT_BEAM)
        else:
            method = GreedySearch(space, backward=choice == "forward-backward")
        yield from method.run()
        return cls(space, method)

    @property
    def best(self) -> Node:
        return self.method.path[-1] if isinstance(self.method, GreedySearch) else self.space.best
