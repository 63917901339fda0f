"""Write docs/api.md from the docstrings, so that it can be read without building the manual."""

import inspect
import textwrap
from pathlib import Path

from numpydoc.docscrape import NumpyDocString

import mda_onion
from mda_onion.descriptors.table import DESCRIPTORS

PAGE = Path(__file__).with_name("api.md")
OPENING = """\
<!-- Made from the docstrings by docs/make_api.py. Edit those, and run it again. -->
# Python API

Everything public is imported from `mda_onion`. The modules beneath it, and names with a leading
underscore, are private. A program written against the public names keeps working in later
releases.

Bad values raise `ValueError`, and warnings are subclasses of `OnionWarning`. The library prints
only with `verbose=True`. Lengths are in Å and times in ps. `help()` shows the same text as this
page.
"""
PARTS = {
    "Analyses": [
        "SurveyAnalysis",
        "View",
        "OnionAnalysis",
        "SignalAnalysis",
        "OnionResults",
        "Portrait",
    ],
    "Files": ["open_universe", "load"],
    "Descriptors": [*(row.class_name for row in DESCRIPTORS), "SpatialAverage"],
    "Writing a descriptor": ["Descriptor", "Frame", "Sample"],
    "Clustering arrays": ["cluster", "scan_delta_t", "Clustering", "Scan", "State"],
    "Statistics": ["bootstrap", "information_gain", "mean_windows"],
    "Figures": [f"plots.{name}" for name in mda_onion.plots.__all__],
    "Warnings": ["OnionWarning"],
}
# These come from functions or from an analysis, so their arguments are not public.
NOT_CONSTRUCTED = {
    "Clustering",
    "Scan",
    "Frame",
    "OnionResults",
    "OnionWarning",
    "Portrait",
    "Sample",
    "State",
    "View",
}


def find(name):
    found = mda_onion
    for part in name.split("."):
        found = getattr(found, part)
    return found


def members(name):
    """Its own documented methods and properties. Those that only override are left out."""
    found = find(name)
    own = vars(found).items() if inspect.isclass(found) else ()
    kinds = (property, classmethod, type(find))
    return [
        f"{name}.{key}"
        for key, one in own
        if key[0] != "_" and isinstance(one, kinds) and one.__doc__
    ]


def call(name):
    if name in NOT_CONSTRUCTED or isinstance(find(name), property):
        return []
    plain = inspect.signature(find(name))
    bare = [p.replace(annotation=p.empty) for p in plain.parameters.values() if p.name != "self"]
    text = f"{name}{plain.replace(parameters=bare, return_annotation=plain.empty)}"
    return [f"```text\n{textwrap.fill(text, 96, subsequent_indent='    ')}\n```"]


def items(entries):
    for entry in entries:
        name = f"`{entry.name}` ({entry.type})" if entry.type else f"`{entry.name}`"
        text = f"- {name if entry.name else entry.type}: {' '.join(entry.desc)}"
        yield textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)


def paragraphs(name, level):
    doc = NumpyDocString(inspect.getdoc(find(name)).replace("``", "`"))
    yield f"{'#' * level} mda_onion.{name}"
    yield from call(name)
    yield from ("\n".join(doc[part]) for part in ("Summary", "Extended Summary") if doc[part])
    for part in ("Parameters", "Attributes", "Returns"):
        if doc[part]:
            yield from (f"**{part}**", "\n".join(items(doc[part])))
    if doc["Notes"]:
        yield "\n".join(doc["Notes"])
    if doc["Examples"]:
        yield "**Example**"
        for block in "\n".join(doc["Examples"]).split("\n\n"):
            yield f"```pycon\n{block}\n```" if block.startswith(">>>") else block
    for member in members(name):
        yield from paragraphs(member, level + 1)


def page():
    rows = [
        f"| {part} | {', '.join(f'[`{one}`](#mda_onion{anchor(one)})' for one in names)} |"
        for part, names in PARTS.items()
    ]
    blocks = [OPENING.strip(), "\n".join(["| Part | Names |", "|---|---|", *rows])]
    for part, names in PARTS.items():
        blocks += [f"## {part}", *(block for name in names for block in paragraphs(name, 3))]
    return "\n\n".join(blocks) + "\n"


def anchor(name):
    return name.lower().replace(".", "")


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
