"""A table that reads well in a terminal and in a notebook."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np


def _text(value: Any) -> str:
    if type(value) is int:
        return f"{value:,}"
    return f"{value:.3g}" if isinstance(value, float) else str(value)


class Table:
    """Rows that are named tuples. ``table[0]`` is a row, and ``table["name"]`` a column."""

    def __init__(self, rows: Sequence[Any], caption: str, hidden: Sequence[str] = ()) -> None:
        self._rows, self.caption, self._hidden = tuple(rows), caption, tuple(hidden)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(
            name for row in self._rows[:1] for name in row._fields if name not in self._hidden
        )

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._rows)

    def __getitem__(self, key: Any) -> Any:
        return (
            np.array([getattr(row, key) for row in self])
            if isinstance(key, str)
            else self._rows[key]
        )

    def _cells(self) -> list[list[str]]:
        return [
            list(self.columns),
            *([_text(getattr(row, name)) for name in self.columns] for row in self),
        ]

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = (
            "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
            for row in cells
        )
        return "\n".join([*lines, self.caption])

    def _repr_html_(self) -> str:
        import html

        rows = (
            "".join(
                f'<{tag} style="text-align:right;padding:2px 8px">{html.escape(cell)}</{tag}>'
                for cell in row
            )
            for tag, row in zip(["th"] + ["td"] * len(self), self._cells(), strict=True)
        )
        head, *body = (f"<tr>{row}</tr>" for row in rows)
        caption = f'<div style="opacity:.75;padding:4px 8px">{html.escape(self.caption)}</div>'
        cells = f"<thead>{head}</thead><tbody>{''.join(body)}</tbody>"
        return f'<table style="margin-left:0">{cells}</table>{caption}'
