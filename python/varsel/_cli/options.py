"""The library's options as flags. Each one whose rule has a meaning is a flag."""

import argparse
import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from varsel._inputs.options import RULES, Rule
from varsel._inputs.prior import Bernoulli

_CONSTANTS = {"true": True, "yes": True, "false": False, "no": False}
# Options for which a number on the command line stands for an object: what it is, and the object.
_FROM_NUMBER: dict[str, tuple[str, Callable[[float], object]]] = {
    "model_prior": ("a probability between 0 and 1", lambda p: Bernoulli(p, p)),
}
# Words that the command line carries out itself. The library then gets its default.
_OWN_WORDS = {"missing": ("drop",)}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _offered(function: Callable[..., Any]) -> dict[str, Rule]:
    parameters = inspect.signature(function).parameters
    return {
        name: replace(rule, words=rule.words + _OWN_WORDS.get(name, ()))
        for name, rule in RULES.items()
        if rule.meaning and name in parameters
    }


def _value(name: str, rule: Rule, text: str) -> object:
    """What the text stands for. Raises ValueError if the option does not take that."""
    value: object = text
    if text.lower() in _CONSTANTS and text not in rule.words:
        value = _CONSTANTS[text.lower()]
    elif text not in rule.words:
        number = int(text) if text.isdecimal() else float(text)
        if not math.isfinite(number):
            raise ValueError(text)
        value = _FROM_NUMBER[name][1](number) if name in _FROM_NUMBER else number
    if text not in rule.words:
        rule.check(name, value)
    return value


def _takes(name: str, rule: Rule, text: str) -> bool:
    try:
        _value(name, rule, text)
    except (ValueError, TypeError):
        return False
    return True


def _forms(name: str, rule: Rule) -> dict[str, str]:
    """What may follow the flag, as the usage line shows it and as a message describes it."""
    forms = {word: word for word in (*rule.words, "true", "false") if _takes(name, rule, word)}
    if _takes(name, rule, "0.5"):
        forms["NUMBER"] = _FROM_NUMBER[name][0] if name in _FROM_NUMBER else "a number"
        forms["NUMBER"] += " above 0" * (name not in _FROM_NUMBER and not _takes(name, rule, "0"))
    elif _takes(name, rule, "2"):
        forms["N"] = "a whole number" + " above 0" * (not _takes(name, rule, "0"))
    return forms


def _parse(name: str, rule: Rule, text: str) -> object:
    if _takes(name, rule, text):
        return _value(name, rule, text)
    *others, last = _forms(name, rule).values()
    expected = f"{', '.join(others)} or {last}" if others else last
    raise argparse.ArgumentTypeError(f"give {expected}, not {text!r}")


def add_options(add: Callable[..., object], function: Callable[..., Any]) -> None:
    """Declare a flag, by the `add_argument` given, for each option that `function` takes."""
    for name, rule in _offered(function).items():
        default = inspect.signature(function).parameters[name].default
        forms = list(_forms(name, rule))
        meaning = rule.meaning + f" (default: {str(default).lower()})" * (default is not None)
        how: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if forms != ["true", "false"]:
            shown = forms[0] if len(forms) == 1 else "{" + ",".join(forms) + "}"
            how = {"type": partial(_parse, name, rule), "metavar": shown}
            if "true" in forms:
                how |= {"nargs": "?", "const": True}
        add(flag_of(name), help=meaning.replace("%", "%%"), **how)


def chosen_options(arguments: argparse.Namespace, function: Callable[..., Any]) -> dict[str, Any]:
    """The keywords for `function` from the flags that were given."""
    given = {name: getattr(arguments, name) for name in _offered(function)}
    return {
        name: value
        for name, value in given.items()
        if value is not None and value not in _OWN_WORDS.get(name, ())
    }
