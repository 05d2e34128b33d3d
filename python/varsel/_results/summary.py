"""Tables of estimates as text."""

from collections.abc import Sequence


class Summary(str):
    """Text that shows as a table at the prompt too, not only when printed."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def printable(text: str) -> str:
    """A name with its control characters escaped, so that it cannot disturb a terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def format_table(header: Sequence[str], rows: Sequence[Sequence[str | float]]) -> list[str]:
    """Aligned lines, with text to the left and numbers to the right."""
    cells = [[printable(c) if isinstance(c, str) else f"{c:.4g}" for c in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    is_text = [isinstance(cell, str) for cell in (rows[0] if rows else header)]
    return [
        "  ".join(
            cell.ljust(width) if left else cell.rjust(width)
            for cell, width, left in zip(line, widths, is_text, strict=True)
        ).rstrip()
        for line in (header, *cells)
    ]
