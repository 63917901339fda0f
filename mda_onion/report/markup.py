"""The pieces that every page is made of. Text is escaped here, and parts are HTML already."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape
from importlib.resources import files
from string import Template

from .. import palette
from ..portraits.portrait import portraits_of
from ..results.data import Result
from ..tables import Table, percent


def page(title: str, *parts: str) -> str:
    template, style, script = (
        files(__package__).joinpath(name).read_text("utf-8")
        for name in ("page.html", "page.css", "viewer.js")
    )
    body = "\n".join(parts)
    return Template(template).substitute(title=escape(title), body=body, style=style, script=script)


def section(key: str, heading: str, *parts: str) -> str:
    """Nothing, if it would be empty."""
    return f'<section id="{key}"><h2>{escape(heading)}</h2>{"".join(parts)}</section>' * any(parts)


def division(kind: str, parts: Iterable[str]) -> str:
    return f'<div class="{kind}">{inner}</div>' if (inner := "".join(parts)) else ""


def folded(heading: str, *parts: str) -> str:
    return f"<details><summary>{escape(heading)}</summary>{''.join(parts)}</details>"


def paragraphs(*texts: str) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts if text)


def lead(text: str) -> str:
    return f'<p class="lead" id="summary">{escape(text)}</p>'


def code(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def table(given: Table) -> str:
    return division("scroll", [given.html()])


def terms(rows: Iterable[tuple[str, str]]) -> str:
    return f"<dl>{''.join(f'<dt>{escape(a)}</dt><dd>{escape(b)}</dd>' for a, b in rows)}</dl>"


def items(kind: str, texts: Iterable[str], tag: str = "ul") -> str:
    inner = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return inner and f'<{tag} class="{kind}">{inner}</{tag}>'


def named(result: Result, label: int, basins: bool = False) -> str:
    """A basin's color is that of the view by basin, so only a state gets a dot."""
    fit = result.fit
    shares = [fit.shares[0], *fit.basin_shares] if basins else fit.shares
    title = fit.basin_title(label) if basins else fit.title(label)
    dot = f'<span style="color:{palette.color(label)}">●</span>&nbsp;' * (not basins)
    return f"{dot}<b>{escape(title[0].upper() + title[1:])}</b>, {percent(shares[label])}"


def finding(result: Result) -> str:
    """Each state's sentences."""
    inner = "".join(
        f"<li>{named(result, label)}. {escape(one.text)}</li>"
        for label, one in portraits_of(result).items()
        if label
    )
    return inner and f'<ul class="finding">{inner}</ul>'
