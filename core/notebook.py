"""Results as HTML tables, for the `_repr_html_` that notebooks look for. All text is escaped."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

Row = Sequence[Any]
_MOST_ROWS = 40  # of one table, which is a screenful
_MOST_ITEMS = 12  # of a list within a cell
_LEFT = 'style="text-align: left"'
_CAPTION = 'style="caption-side: top; text-align: left"'


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if value == value else "undefined"
    if isinstance(value, Mapping):
        items = ", ".join(f"{key} = {cell_text(item)}" for key, item in value.items() if key != "dist")
        return f"{value['dist']}({items})" if "dist" in value else f"{{{items}}}"
    if isinstance(value, list | tuple):
        more = [f"... ({len(value):,} in all)"] if len(value) > _MOST_ITEMS else []
        return f"[{', '.join([*map(cell_text, value[:_MOST_ITEMS]), *more])}]"
    return "" if value is None else str(value)


def _line(tag: str, cells: Row) -> str:
    return "<tr>" + "".join(f"<{tag} {_LEFT}>{escape(cell_text(cell))}</{tag}>" for cell in cells) + "</tr>"


def table(header: Row, rows: Iterable[Row], caption: str = "") -> str:
    rows = list(rows)
    if not rows:
        return ""
    lines = [_line("td", row) for row in rows[:_MOST_ROWS]]
    if len(rows) > _MOST_ROWS:
        lines.append(_line("td", [f"... ({len(rows):,} rows in all)"]))
    title = f"<caption {_CAPTION}>{escape(caption)}</caption>" if caption else ""
    head, body = _line("th", header), "".join(lines)
    return f'<table style="margin: 0">{title}<thead>{head}</thead><tbody>{body}</tbody></table>'


def figures(components: Mapping[str, float], metrics: Mapping[str, float]) -> list[str]:
    return [table(["component", "cost"], components.items()), table(["metric", "value"], metrics.items())]


def display(
    title: str, tables: Iterable[str], warnings: Iterable[str] = (), notes: Iterable[str] = ()
) -> str:
    """The tables stand side by side. The classes keep dollar signs from being read as mathematics."""
    remarks = [f"<p><b>Warning:</b> {escape(text)}</p>" for text in warnings]
    remarks += [f"<p>{escape(text)}</p>" for text in notes]
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>'
        '<div style="display: flex; flex-wrap: wrap; gap: 1em 2em; align-items: flex-start">'
        f"{''.join(tables)}</div>{''.join(remarks)}</div>"
    )


def keys(title: str, values: Mapping[str, Any]) -> str:
    """A scenario's keys. Buffers, machines and products get a table of their own, with a row each."""
    plain, tables = dict(values), []
    for key, value in values.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            names = list(dict.fromkeys(name for part in value for name in part))
            rows = ([place, *map(part.get, names)] for place, part in enumerate(plain.pop(key)))
            tables.append(table([key, *names], rows))
    return display(title, [table(["key", "value"], plain.items()), *tables])
