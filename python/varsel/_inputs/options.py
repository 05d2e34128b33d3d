"""The keywords of the public functions, declared and checked once.

The estimator and the command line take theirs from here too. A test holds every public signature
to these defaults.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from varsel._errors import bad_argument
from varsel._inputs.prior import Bernoulli, Prior
from varsel._inputs.scalars import check_choice, check_count, check_flag, is_number, refuse
from varsel._messages import Message
from varsel._types import CodesLike, ColumnsLike, GroupsLike, LimitsLike

MAX_SIZE = 200
# A posterior has a full covariance matrix, so time grows with the cube of a model's terms.
MAX_TERMS = 3000


@dataclass(frozen=True, kw_only=True)
class Beam:
    """The default search of `select`, with a chosen effort.

    A beam search grows several models side by side, and keeps the best few after each step. A wider
    one can pay when rows are few or columns are highly correlated.

    Parameters
    ----------
    width : int, default=5
        How many models are grown side by side. The growth takes time in proportion to it.
    depth : int, optional
        How many steps the beam takes from each start. By default it goes on until the score has not
        improved for a while. Either way, single additions, removals and swaps then continue while
        they help.

    See Also
    --------
    select : Takes it as ``search``.

    Examples
    --------
    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 200))
    >>> y = 2 * X[:, 0] - 2 * X[:, 1] + rng.normal(size=500)
    >>> varsel.select(X, y, search=varsel.Beam(width=10)).mean_names
    ['x0', 'x1']
    """

    width: int = 5
    depth: int | None = None

    def __post_init__(self) -> None:
        check_count("width", self.width)
        if self.depth is not None:
            check_count("depth", self.depth)


@dataclass(frozen=True)
class Rule:
    """What an option accepts: some words, and whatever `accepts` allows, which `other` describes.

    An option with a `meaning` is a flag of the command line, whose help that is.
    """

    words: tuple[str, ...] = ()
    other: str = ""
    accepts: Callable[[Any], bool] = lambda _: False
    meaning: str = ""

    def check(self, name: str, value: object) -> None:
        if self.accepts(value):
            return
        if not self.words:
            raise refuse(name, value, self.other)
        check_choice(name, value, self.words, self.other and f"or {self.other}")


def _option(default: Any, *words: str, **rule: Any) -> Any:
    return field(default=default, metadata={"rule": Rule(words, **rule)})


def _switch(default: bool, name: str) -> Any:
    return _option(default, accepts=lambda value: check_flag(name, value) in (True, False))


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The checked keywords, which `select` documents. Those that refer to columns can only be
    checked against the data, and are, where they are first used."""

    search: str | Beam = _option(
        "beam",
        *("beam", "forward", "forward-backward"),
        other="a varsel.Beam",
        accepts=lambda value: isinstance(value, Beam),
        meaning="how to look for the best model",
    )
    variance: str = _option(
        "any", *("any", "within-mean", "constant"), meaning="what may enter the variance"
    )
    model_prior: str | Bernoulli = _option(
        "ebic",
        *("ebic", "uniform"),
        other="a varsel.Bernoulli",
        accepts=lambda value: isinstance(value, Bernoulli),
        meaning="the prior over models, or each column's probability of entering",
    )
    noise: str | float = _option(
        "auto",
        *("auto", "normal", "student"),
        other="a positive number of degrees of freedom",
        accepts=lambda value: is_number(value) and value > 0,
        meaning="the noise distribution, or Student-t degrees of freedom",
    )
    prior: Prior | None = _option(
        None, other="a varsel.Prior or None", accepts=lambda value: isinstance(value, Prior | None)
    )
    keep: ColumnsLike = ()
    keep_variance: ColumnsLike = ()
    groups: GroupsLike | None = None
    variance_groups: GroupsLike | None = None
    weight_type: str = _option(
        "frequency",
        *("frequency", "precision"),
        meaning="whether a weight counts repeated rows or divides a row's variance",
    )
    censored: LimitsLike | None = None
    missing_values: CodesLike = ()
    missing: str | None = _option(
        None,
        *("error", "mean"),
        other="None",
        accepts=lambda value: value is None,
        meaning="what a missing predictor becomes; by default an error, but the mean for genotypes",
    )
    background: str | bool = _option(
        "auto",
        "auto",
        other="True or False",
        accepts=lambda value: isinstance(value, bool | np.bool_),
        meaning="whether every column has a small effect, beside the selected ones",
    )
    random: Any = None
    terms: str = _option(
        "linear",
        *("linear", "curves", "interactions", "flexible"),
        meaning="which non-linear terms to search; flexible is both kinds",
    )
    transform: str | float | None = _option(
        None,
        *("auto", "log", "sqrt", "rank"),
        other="None, or a Box-Cox power from -3 to 3",
        accepts=lambda value: value is None or (is_number(value) and abs(value) <= 3),
        meaning="the scale on which to model the target, or a Box-Cox power",
    )
    standardize: bool = _switch(True, "standardize")
    max_size: int = _option(
        MAX_SIZE,
        accepts=lambda value: check_count("max_size", value) > 0,
        meaning="the most predictors in each part",
    )
    n_threads: int | None = _option(
        None, accepts=lambda value: value in (None, -1) or check_count("n_threads", value) > 0
    )
    progress: bool = _switch(False, "progress")
    intercept: bool = _switch(True, "intercept")
    variance_update: str = _option("optimal", *("optimal", "laplace"))

    def __post_init__(self) -> None:
        for name, rule in RULES.items():
            rule.check(name, getattr(self, name))
        for name in ("keep", "keep_variance", "groups", "variance_groups"):
            if isinstance(value := getattr(self, name), Iterator):  # which could be read only once
                object.__setattr__(self, name, list(value))
        if self.terms != "linear" and self.follows_paper:
            raise bad_argument(
                "terms",
                "needs the default search: the paper's are for the columns as they are.",
                Message.of("Leave out {arg:search}."),
            )
        if self.terms != "linear" and self.prior is not None and self.prior._is_per_column:
            raise bad_argument(
                "prior",
                "has values for each column, which say nothing of curves and products.",
                Message.of('Give it single numbers, or use {arg:terms="linear"}.'),
            )

    @cached_property
    def codes(self) -> tuple[float, ...]:
        """The distinct `missing_values`, which may be given as one number."""
        given = () if self.missing_values is None else self.missing_values
        values = list(given) if isinstance(given, Iterable) else [given]
        if not all(map(is_number, values)):
            raise refuse("missing_values", given, "a number or a list of numbers")
        return tuple(sorted({float(value) for value in values if value == value}))

    @property
    def follows_paper(self) -> bool:
        """Whether the search is one of the paper's."""
        return self.search in ("forward", "forward-backward")

    @property
    def chooses_transform(self) -> bool:
        return self.transform == "auto"

    @property
    def chooses_background(self) -> bool:
        return isinstance(self.background, str)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """The options among a function's ``locals()``. Those that it lacks have their default."""
        return cls(**{name: arguments[name] for name in DEFAULTS if name in arguments})


DEFAULTS: dict[str, Any] = {option.name: option.default for option in fields(Options)}
RULES: dict[str, Rule] = {o.name: o.metadata["rule"] for o in fields(Options) if o.metadata}
