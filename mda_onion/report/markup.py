"""The pieces of HTML that every page is made of.

An argument named `parts` is HTML already. All other text is escaped here.
"""

from __future__ import annotations

import base64
from collections.abc import Iterable
from html import escape
from importlib.resources import files
from string import Template

from .. import palette
from ..plotting.chart import Chart
from ..portraits.portrait import build_portraits
from ..results.data import Result
from ..tables import Table, percent
from .svg import chart_to_svg


def page(title: str, *parts: str) -> str:
    """Return a whole page, with its style and its script inside it."""
    template = Template(_read_package_file("page.html"))
    return template.substitute(
        title=escape(title),
        body="\n".join(parts),
        style=_read_package_file("page.css"),
        script=_read_package_file("viewer.js"),
    )


def _read_package_file(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def section(section_id: str, heading: str, *parts: str) -> str:
    """Return a section with a heading, or nothing if all its parts are empty."""
    if not any(parts):
        return ""
    return f'<section id="{section_id}"><h2>{escape(heading)}</h2>{"".join(parts)}</section>'


def div(css_class: str, parts: Iterable[str]) -> str:
    """Return the parts in a <div>, or nothing if they are all empty."""
    content = "".join(parts)
    if not content:
        return ""
    return f'<div class="{css_class}">{content}</div>'


def two_columns(parts: Iterable[str]) -> str:
    """Return the parts side by side in pairs, or one under another on a narrow screen."""
    return div("pairs", parts)


def group(*parts: str) -> str:
    """Return the parts as one element, which takes one place among columns."""
    return f"<div>{''.join(parts)}</div>"


def collapsed(heading: str, *parts: str) -> str:
    """Return a heading that shows the parts when it is clicked."""
    return f"<details><summary>{escape(heading)}</summary>{''.join(parts)}</details>"


def paragraphs(*texts: str) -> str:
    """Return a paragraph for each text that is not empty."""
    return "".join(f"<p>{escape(text)}</p>" for text in texts if text)


def lead_paragraph(text: str) -> str:
    """Return the summary with which a page starts."""
    return f'<p class="lead" id="summary">{escape(text)}</p>'


def code(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def table(content: Table) -> str:
    """Return a table that scrolls sideways if it is wider than the screen."""
    return div("scroll", [content.html()])


def definitions(rows: Iterable[tuple[str, str]]) -> str:
    """Return a list of names, each with its value."""
    content = "".join(f"<dt>{escape(name)}</dt><dd>{escape(value)}</dd>" for name, value in rows)
    return f"<dl>{content}</dl>"


def warning_list(texts: Iterable[str]) -> str:
    return _list("ul", "warnings", [escape(text) for text in texts])


def citation_list(texts: Iterable[str]) -> str:
    return _list("ol", "citations", [escape(text) for text in texts])


def _list(tag: str, css_class: str, parts: list[str]) -> str:
    """Return a list with an item for each part, or nothing if there are none."""
    if not parts:
        return ""
    items = "".join(f"<li>{part}</li>" for part in parts)
    return f'<{tag} class="{css_class}">{items}</{tag}>'


def figure(picture: Chart | bytes, caption: str) -> str:
    """Return a chart, or the bytes of a PNG file, with a caption under it."""
    return f"<figure>{image(picture, caption)}<figcaption>{escape(caption)}</figcaption></figure>"


def image(picture: Chart | bytes, alt_text: str) -> str:
    """Return an <img> that holds a chart, or the bytes of a PNG file."""
    if isinstance(picture, Chart):
        source = "data:image/svg+xml;base64," + to_base64(chart_to_svg(picture).encode())
    else:
        source = "data:image/png;base64," + to_base64(picture)
    return f'<img alt="{escape(alt_text)}" src="{source}">'


def to_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def state_heading(result: Result, label: int) -> str:
    """Return a dot in the label's color, its name, and its share of the data."""
    dot = f'<span style="color:{palette.color(label)}">●</span>&nbsp;'
    return dot + _name_and_share(result.fit.title(label), result.fit.shares[label])


def basin_heading(result: Result, basin: int) -> str:
    """Return a basin's name and share. It has no dot: only the view by basin colors it."""
    return _name_and_share(result.fit.basin_title(basin), result.fit.basin_shares[basin - 1])


def _name_and_share(name: str, share: float) -> str:
    capitalized = name[0].upper() + name[1:]
    return f"<b>{escape(capitalized)}</b>, {percent(share)}"


def state_list(result: Result) -> str:
    """Return a list of the states, each with the sentences of its portrait."""
    items = [
        f"{state_heading(result, label)}. {escape(portrait.text)}"
        for label, portrait in build_portraits(result).items()
        if label != 0
    ]
    return _list("ul", "finding", items)
