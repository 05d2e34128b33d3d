"""Fitting the models of many searches as one stack."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

from varsel._lockstep import Steps
from varsel._posterior.problem import EMPTY, Model, settled
from varsel._posterior.start import start_from_least_squares, start_near
from varsel._posterior.updates import Ascent, Posterior, ascend
from varsel._search.space import ModelSpace, Node, Place, in_stacks
from varsel._search.tuning import CLOSE, FINAL
from varsel._types import MEAN, VARIANCE


@dataclass(slots=True)
class Request:
    """Some models of one space, which are to be fitted to a tolerance unless they have been."""

    space: ModelSpace
    parents: dict[Model, Node]
    """For each model, the fitted one from which it starts if it is new."""
    tolerance: float
    target: float = -inf
    """The fit of a new model may stop early if its score will stay below this."""


def start_all(spaces: list[ModelSpace]) -> list[Node]:
    """Fit the empty model of each space."""
    ascents = [
        space.problem.ascent(space.problem.blank(EMPTY), *space.accuracy(CLOSE)) for space in spaces
    ]
    start_from_least_squares(ascents)
    for space, ascent, posterior in zip(spaces, ascents, ascend(ascents), strict=True):
        score = posterior.bound + space.problem.log_prior(EMPTY)
        space.add(Node(EMPTY, posterior, score, CLOSE, None, 0), ascent.rows)
    return [space.root for space in spaces]


class _Fit:
    """That of one model of a request. It has no `node` yet if the model is new."""

    __slots__ = "ascent", "log_prior", "model", "node", "request"

    def __init__(self, request: Request, model: Model) -> None:
        space, parent, problem = request.space, request.parents[model], request.space.problem
        self.request, self.model, self.node = request, model, space.nodes.get(model)
        if self.node is None:
            self.log_prior = problem.log_prior(model)
            rows = problem.inherited(model, parent.model, space.rows(parent))
            target = request.target - self.log_prior
        else:
            rows, target = space.rows(self.node), -inf
        self.ascent: Ascent = problem.ascent(rows, *space.accuracy(request.tolerance), target)

    def record(self, posterior: Posterior) -> None:
        request, model, rows = self.request, self.model, self.ascent.rows
        if self.node is None:
            *_, before, bound = posterior.trace
            reached = CLOSE if bound - before < CLOSE < request.tolerance else request.tolerance
            size, score = len(model[MEAN] + model[VARIANCE]), bound + self.log_prior
            self.node = Node(model, posterior, score, reached, request.parents[model], size)
            request.space.add(self.node, rows)
        else:
            posterior.trace[:1] = self.node.posterior.trace
            self.node.tolerance = request.tolerance
            request.space.improve(self.node, posterior, rows)


def _fit_stack(wanted: Iterable[tuple[Request, Model]]) -> None:
    fits = [_Fit(request, model) for request, model in wanted]
    if new := [fit.ascent for fit in fits if fit.node is None]:
        start_near(new)
    for fit, posterior in zip(fits, ascend([fit.ascent for fit in fits]), strict=True):
        fit.record(posterior)
    final = [fit for fit in fits if fit.request.tolerance <= FINAL]
    if final:
        settle_all([(fit.request.space, fit.node) for fit in final if fit.node])


def fit_all(requests: list[Request]) -> list[list[Node]]:
    """Return the nodes of each request's models."""
    wanted = [
        (request, model)
        for request in requests
        for nodes in [request.space.nodes]
        for model in request.parents
        if model not in nodes or nodes[model].tolerance > request.tolerance
    ]
    for stack in in_stacks(wanted, [request.space for request, _ in wanted]):
        _fit_stack(stack)
    return [list(map(request.space.nodes.__getitem__, request.parents)) for request in requests]


def settle_all(places: list[Place]) -> list[Node]:
    """Try the other kind of noise on each node, in place."""
    for stack in in_stacks(places, [space for space, _ in places]):
        rivals = [
            space.problem.rival(node.model, node.posterior, *space.accuracy(node.tolerance))
            for space, node in stack
        ]
        posteriors = settled([node.posterior for _, node in stack], rivals)
        for (space, node), rival, posterior in zip(stack, rivals, posteriors, strict=True):
            if rival is not None and posterior is not node.posterior:
                space.improve(node, posterior, rival.rows)
    return [node for _, node in places]


def fit_closely(requests: list[Request]) -> list[list[Node]]:
    """`fit_all`, for scores that are compared with that of the best model. Tails that a model has
    inherited can hide what its variance explains, so it is then tried with normal noise too."""
    found = fit_all(requests)
    settle_all(
        [
            (request.space, node)
            for request, nodes in zip(requests, found, strict=True)
            for node in nodes
            if node.model[VARIANCE] and node.posterior.law.dof < inf
        ]
    )
    return found


def fit_one(
    space: ModelSpace, model: Model, parent: Node, tolerance: float, target: float = -inf
) -> Steps[Node]:
    nodes: list[Node] = yield fit_all, Request(space, {model: parent}, tolerance, target)
    return nodes[0]


def refinement(space: ModelSpace, nodes: Iterable[Node], tolerance: float) -> Request:
    """The request that brings some nodes to a tolerance, in place."""
    return Request(space, {node.model: node for node in nodes}, tolerance)
