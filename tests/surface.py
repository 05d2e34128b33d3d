"""The public surface of the installed varsel. `python -m tests.surface` prints it as JSON."""

import argparse
import inspect
import json
import re
from pathlib import Path

import varcore
import varsel
from varsel._cli.arguments import build_parser

_POSITIONAL = inspect.Parameter.POSITIONAL_OR_KEYWORD
# Users build these. The other classes are only ever returned.
_BUILT = ("Beam", "Bernoulli", "HeteroscedasticRegressor", "InverseGamma", "PlinkFile", "Prior")


def _parameters(name, function):
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        place = f" at {position}" * (p.kind == _POSITIONAL)
        default = f" = {p.default!r}" * (p.default is not p.empty)
        yield f"{name}({p.name}{place}{default})"


def _class(name, kind):
    if name in _BUILT:
        yield from _parameters(name, kind)
    own = [base for base in kind.__mro__ if base.__module__.startswith("varsel")]
    members = {m for base in own for m in [*vars(base), *inspect.get_annotations(base)]}
    for base in own:  # attributes that only an instance has
        members.update(re.findall(r"\bself\.(\w+)(?=[\w., ]* = )", inspect.getsource(base)))
    for member in members:
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(kind, member, None)):
                yield from _parameters(f"{name}.{member}", method)


def _python():
    extras = ["HeteroscedasticRegressor", "log_density_scorer"]
    for module, more in ((varsel, extras), (varsel.plot, []), (varcore, [])):
        for name in [*module.__all__, *more]:
            value = getattr(module, name)
            yield f"{module.__name__}.{name}"
            yield from (_class if inspect.isclass(value) else _parameters)(name, value)


def _flags(parser, command="varsel"):
    for action in parser._actions:
        words = action.choices or re.findall(r"[{,]([a-z-]+)", str(action.metavar))
        for flag in action.option_strings:
            yield f"{command} {flag}"
            yield from (f"{command} {flag} {word}" for word in words)
        if isinstance(action, argparse._SubParsersAction):
            for name, below in action.choices.items():
                yield from _flags(below, f"{command} {name}")


def _cython():
    text = (Path(varcore.__file__).parent / "cython_api.pxd").read_text("utf-8")
    code = " ".join(re.sub(r"#.*", "", text).split())
    return [item.strip() for item in re.split(r"(?=\bc(?:type)?def )", code) if item]


def surface():
    return sorted({*_python(), *_flags(build_parser()), *_cython()})


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0))
