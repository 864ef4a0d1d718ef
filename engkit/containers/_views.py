"""Short views of results, for a notebook."""

from html import escape
from typing import Any

_ROWS = 10


def table_view(title: str, table: Any) -> str:
    """Return HTML of a title over the first and last rows of a data frame."""
    return f"<p><code>{escape(title)}</code></p>{table.to_html(index=False, max_rows=_ROWS)}"
