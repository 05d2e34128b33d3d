"""Iterations that need products with K, and share their passes over the columns.

Such an iteration is a generator. It yields the products that it needs next, and is sent their
results. Reading the columns costs as much as a product with dozens of vectors, so iterations that
keep step with each other cost little more than one.
"""

from collections.abc import Generator, Iterable
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from varsel._covariance.kinship import Product, multiply
from varsel._types import Floats

T = TypeVar("T")
Iteration: TypeAlias = Generator[list[Product], list[Floats], T]


def together(iterations: Iterable[Iteration[T]]) -> Iteration[list[T]]:
    """One iteration that takes a step of each, and returns all their results."""
    every, results = list(iterations), dict[int, T]()
    answers: dict[int, Any] = dict.fromkeys(range(len(every)))
    while True:
        requests = {}
        for index, answer in answers.items():
            try:
                requests[index] = every[index].send(answer)
            except StopIteration as end:
                results[index] = end.value
        if not requests:
            return [results[index] for index in range(len(every))]
        images = iter((yield [product for request in requests.values() for product in request]))
        answers = {index: list(islice(images, len(request))) for index, request in requests.items()}


def finish(iteration: Iteration[T]) -> T:
    """Make the passes that it asks for, and give its result."""
    answer: Any = None
    while True:
        try:
            products = iteration.send(answer)
        except StopIteration as end:
            result: T = end.value
            return result
        answer = multiply(products)
