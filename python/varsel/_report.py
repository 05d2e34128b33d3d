"""One HTML page that needs nothing else."""

import os
from base64 import b64encode
from collections.abc import Callable
from html import escape
from importlib.util import find_spec
from typing import TypeAlias

from varsel._files import atomic_write
from varsel._messages import printable

Pictures: TypeAlias = dict[str, Callable[[], bytes]]
"""For the name of each picture, what draws it as a PNG file."""

# The policy forbids scripts and requests, whatever the names in the data may hold.
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
body {{ font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 62em; margin: 2em auto; }}
p {{ margin: 0.3em 0; }}
table {{ border-collapse: collapse; margin: 1.2em 0; font-variant-numeric: tabular-nums; }}
th, td {{ padding: 0.2em 0.7em; border-bottom: 1px solid #ddd; }}
img {{ width: 30em; max-width: 100%; }}
</style></head>
<body><h1>{title}</h1>{summary}{remarks}<h2>Plots</h2>{plots}</body></html>
"""


def write_report(
    path: str | os.PathLike[str],
    summary: str,
    pictures: Pictures,
    title: str = "Selected predictors",
    remarks: str = "",
) -> None:
    """`summary` is markup, while `title` and `remarks` are text."""
    plots = "<p>The plots need Matplotlib, which comes with the extra varsel[plot].</p>"
    if find_spec("matplotlib") is not None:
        plots = "".join(
            f'<img alt="{name}" src="data:image/png;base64,{b64encode(draw()).decode()}">'
            for name, draw in pictures.items()
        )
    page = _PAGE.format(
        title=escape(printable(title)),
        summary=summary,
        remarks=f"<p>{escape(remarks)}</p>",
        plots=plots,
    )
    with atomic_write(path) as file:
        file.write(page.encode(errors="backslashreplace"))
