"""One HTML page that needs nothing else: its kinds of block, and their markup."""

import os
from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from html import escape
from importlib.util import find_spec
from typing import NamedTuple, TypeAlias

from varsel._files import atomic_write
from varsel._messages import printable

Pictures: TypeAlias = dict[str, Callable[[], bytes]]
"""For the name of each picture, what draws it as a PNG file."""


class Bullets(NamedTuple):
    items: Sequence[tuple[str, str]]
    """The words of each that are set in bold, and those that follow."""


class Explanation(NamedTuple):
    """How to read what stands above, in smaller type."""

    text: str


class Code(NamedTuple):
    """Text to be copied as it is."""

    text: str


class Markup(NamedTuple):
    """HTML, such as a table, whose maker has escaped the names in it."""

    html: str


class Figure(NamedTuple):
    name: str
    draw: Callable[[], bytes]
    caption: str


class Facts(NamedTuple):
    entries: Mapping[str, Sequence["Block"]]
    """The blocks under each heading. A heading without blocks is left out."""


class Section(NamedTuple):
    """Blocks under a title. A section without blocks is left out, and one that `is_folded` shows
    only its title until clicked."""

    title: str
    blocks: Sequence["Block"]
    is_folded: bool = False


Block: TypeAlias = str | Bullets | Explanation | Code | Markup | Figure | Facts | Section
"""A string is a paragraph."""

_STYLE = """
html { -webkit-text-size-adjust: 100%; }
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2329; background: #fff;
  max-width: 58em; margin: 0 auto; padding: 2em 1.5em 4em; overflow-wrap: anywhere; }
h1 { font-size: 1.7em; line-height: 1.2; margin: 0 0 0.6em; }
h2 { font-size: 1.2em; margin: 1.8em 0 0.6em; padding-bottom: 0.2em;
  border-bottom: 2px solid #0072b2; }
p, ul { margin: 0.6em 0; }
ul { padding-left: 1.4em; }
li { margin: 0.35em 0; }
small, figcaption { display: block; font-size: 0.87em; color: #55606a; margin: 0.5em 0; }
.table { container-type: inline-size; overflow-x: auto; margin: 1.1em 0 0.6em; }
table { width: 100%; border-collapse: collapse; font-size: 0.87em;
  font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: 0.3em 0.55em; border-bottom: 1px solid #dde2e6; vertical-align: top; }
th { background: #f1f5f8; vertical-align: bottom; }
td.number { white-space: nowrap; }
.number + .text { padding-left: 1.3em; }
figure { margin: 1.4em auto; max-width: 52em; }
img { display: block; width: 100%; }
details { margin: 1.2em 0; }
summary { cursor: pointer; font-weight: 600; color: #005a8d; }
dl { display: grid; grid-template-columns: 7.5em minmax(0, 1fr); gap: 0.5em 1em; }
dt { font-weight: 600; }
dd { margin: 0; }
dd > *, dd > .table { margin: 0 0 0.3em; }
pre { white-space: pre-wrap; font-size: 0.87em; background: #f1f5f8; padding: 0.6em 0.8em;
  user-select: all; }
@page { margin: 18mm; }
@media print {
  body { font-size: 9.5pt; max-width: none; padding: 0; }
  h2, summary { break-after: avoid; }
  figure, tr, li, pre { break-inside: avoid; }
  figure { max-width: 44em; }
  details::details-content { content-visibility: visible; }
}
"""
# The policy forbids scripts and requests, whatever the names in the data may hold.
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{style}</style></head>
<body><h1>{title}</h1>
{body}
</body></html>
"""


def _text(text: str) -> str:
    return escape(printable(text), quote=False)


def _figure(figure: Figure) -> str:
    if find_spec("matplotlib") is None:
        missing = f"The {figure.name} plot needs Matplotlib, from the extra varsel[plot]."
        return _markup(Explanation(missing))
    image = (
        f'<img alt="{figure.name}" src="data:image/png;base64,{b64encode(figure.draw()).decode()}">'
    )
    return f"<figure>{image}<figcaption>{_text(figure.caption)}</figcaption></figure>"


def _joined(blocks: Sequence[Block]) -> str:
    return "\n".join(filter(None, map(_markup, blocks)))


def _markup(block: Block) -> str:
    match block:
        case str():
            return block and f"<p>{_text(block)}</p>"
        case Bullets(items):
            lines = (
                f"<li><strong>{_text(lead)}</strong>{_text(rest)}</li>" for lead, rest in items
            )
            return f"<ul>{''.join(lines)}</ul>" if items else ""
        case Explanation(text):
            return f"<small>{_text(text)}</small>"
        case Code(text):
            return f"<pre>{escape(text, quote=False)}</pre>"
        case Markup(html):
            return f'<div class="table">{html}</div>'
        case Figure():
            return _figure(block)
        case Facts(entries):
            pairs = (f"<dt>{_text(k)}</dt><dd>{_joined(v)}</dd>" for k, v in entries.items() if v)
            return f"<dl>{''.join(pairs)}</dl>"
        case Section(title, blocks, is_folded):
            outer, heading = ("details", "summary") if is_folded else ("section", "h2")
            body = _joined(blocks)
            return body and f"<{outer}><{heading}>{_text(title)}</{heading}>\n{body}</{outer}>"


def write_report(path: str | os.PathLike[str], title: str, blocks: Sequence[Block]) -> None:
    page = _PAGE.format(title=_text(title), style=_STYLE, body=_joined(blocks))
    with atomic_write(path) as file:
        file.write(page.encode(errors="backslashreplace"))
