"""Parts as HTML, in which all text is escaped."""

import base64
import io
import warnings
from collections.abc import Sequence
from html import escape
from importlib import resources

from engkit.containers import Finding
from engkit.jobs._parts import Heading, Part, Picture, Table, Trace
from engkit.jobs._report.trace import trace_json

_MOST_ROWS, _MOST_FINDINGS = 500, 8
# The browser is told to fetch nothing, whatever the page holds.
_POLICY = (
    "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)


def _asset(name: str) -> str:
    return resources.files("engkit.jobs._report").joinpath(name).read_text("utf-8")


def _table(table: Table) -> str:
    (header, *rows), right = Table(table.header, table.rows[:_MOST_ROWS]).cells()

    def line(tag: str, row: list[str]) -> str:
        marks = (' class="number"' if number else "" for number in right)
        cells = (f"<{tag}{m}>{escape(c)}</{tag}>" for m, c in zip(marks, row, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    body, left = "".join(line("td", row) for row in rows), len(table.rows) - len(rows)
    return (
        f'<div class="table"><table><thead>{line("th", header)}</thead><tbody>{body}</tbody>'
        "</table></div>" + f"<p>{left} more rows are not shown.</p>" * bool(left)
    )


def _picture(picture: Picture) -> str:
    png = io.BytesIO()
    with warnings.catch_warnings():  # the tables show such labels in the browser's fonts
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        picture.figure().savefig(png, format="png", dpi=100)
    source, caption = base64.b64encode(png.getvalue()).decode(), escape(picture.caption)
    return (
        f'<figure><figcaption>{caption}</figcaption><img alt="{caption}" '
        f'src="data:image/png;base64,{source}"></figure>'
    )


def _part(part: Part, traces: list[Trace]) -> str:
    if isinstance(part, Heading):
        return f"<h2>{escape(part.text)}</h2>"
    if isinstance(part, Table):
        return _table(part)
    if isinstance(part, Picture):
        return _picture(part)
    if isinstance(part, Trace):
        return (
            f'<figure class="trace"><figcaption>{escape(part.caption)}</figcaption><div></div>'
            f'<script type="application/json">{trace_json(part, traces)}</script></figure>'
        )
    if part.startswith("$ "):
        return f"<pre>{escape(part[2:], quote=False)}</pre>"
    return f"<p>{escape(part)}</p>"


def _warnings(findings: Sequence[Finding]) -> str:
    items = [f"<li>{escape(str(finding))}</li>" for finding in findings]
    first, later = "".join(items[:_MOST_FINDINGS]), items[_MOST_FINDINGS:]
    more = f"<details><summary>{len(later)} more</summary><ul>{''.join(later)}</ul></details>"
    box = (
        f'<div class="warnings"><strong>Warnings</strong><ul>{first}</ul>{more * bool(later)}</div>'
    )
    return box * bool(items)


def _body(verdict: str, findings: Sequence[Finding], parts: Sequence[Part]) -> str:
    traces = [part for part in parts if isinstance(part, Trace)]
    opening = [f'<p class="verdict">{escape(verdict)}</p>', _warnings(findings)]
    return "\n".join([*opening, *(_part(part, traces) for part in parts)])


def fragment(verdict: str, findings: Sequence[Finding], parts: Sequence[Part]) -> str:
    """Return HTML for a notebook, without scripts and so without the traces."""
    return f"<div>{_body(verdict, findings, [p for p in parts if not isinstance(p, Trace)])}</div>"


def document(title: str, verdict: str, findings: Sequence[Finding], parts: Sequence[Part]) -> str:
    """Return the whole page."""
    scripts = ""
    if any(isinstance(part, Trace) for part in parts):
        from plotly.offline import get_plotlyjs

        scripts = f"<script>{get_plotlyjs()}</script>\n<script>{_asset('zoom.js')}</script>"
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title><style>{_asset("page.css")}</style></head>
<body><main id="content"><h1>{escape(title)}</h1>
{_body(verdict, findings, parts)}
</main>
{scripts}
</body></html>
"""
