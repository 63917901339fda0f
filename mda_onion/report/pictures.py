"""The figures of a page, each with a sentence on how to read it."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from functools import partial
from html import escape

import numpy as np
from matplotlib import rc_context
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullLocator
from PIL import Image

from ..figures import distributions, kinetics, places, scans, timelines
from ..figures.style import SIZE
from ..figures.subject import Subject

DPI = 110
MAX_TICKS, MANY_DECADES = 5, 100
MARGIN = 6  # in pixels
# In inches: the sheet, and the axes' lower left corner on it and their size.
SHEET, CORNER, AXES, ROOM_FOR_LEGEND = (12, 7.5), (3, 3), (4.4, 3.0), 0.7
LABEL_GAP = 0.3  # below the axes, in inches
Draw = Callable[..., object]
CAPTIONS: dict[Draw, str] = {
    places.profile: (
        "Where the states are, along the direction that best parts them. The colors are "
        "stacked, so "
        "the top edge counts all particles. The origin follows the system if it drifts."
    ),
    places.domains: (
        "A domain is a connected group of one state's particles. One large domain is a phase, and "
        "many small ones are scattered particles."
    ),
    scans.scan: (
        "The number of states, and the share of the data in no state, at each time resolution Δt. "
        "Where the number is level, the result does not depend on Δt."
    ),
    scans.scan_populations: (
        "Each state's population at each Δt. A state vanishes once Δt is longer than particles "
        "stay in it."
    ),
    timelines.signals: (
        "The signals of all particles against time, darker where there are more of them. Each "
        "colored band is the range of one state, and a dash-dotted line is a valley between basins."
    ),
    distributions.peeling: (
        "The states are removed, or peeled, one at a time. Each colored area is the data that one "
        "step took, and the dashed line is the Gaussian that was fitted to its peak."
    ),
    distributions.states: (
        "How often each value of the signal occurs, with each state's Gaussian: a curve for one "
        "signal, and an ellipse for two. A dotted line is the border between two states, and a "
        "dash-dotted one a valley between basins."
    ),
    timelines.populations: (
        "Each state's share of the particles against time. Level lines mean a steady system."
    ),
    kinetics.sankey: (
        "Each bar shows the states at one time. The ribbons show where their particles are at the "
        "next."
    ),
    kinetics.transitions: (
        "The probability that a particle in the row's state is in the column's state one Δt later."
    ),
    kinetics.residence_times: (
        "How long particles stay in each state. A straight line means that they leave at a steady "
        "rate. A short unclassified stretch does not end a stay."
    ),
}


def encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()


def png_of(draw: Draw) -> bytes:
    """`draw` takes the axes as `ax`.

    It is drawn on a wide sheet, and cut out. Any layout would take longer than the drawing.
    """
    with rc_context({"axes.titley": 1.0}):  # or each title would be moved clear of the ticks
        figure, png = Figure(SHEET, DPI), io.BytesIO()
        canvas = FigureCanvasAgg(figure)
        draw(ax=figure.add_subplot())
        has_legend = any(ax.get_legend() for ax in figure.axes)
        width, height = AXES[0] + ROOM_FOR_LEGEND * (not has_legend), AXES[1]
        edges = np.array([CORNER, np.add(CORNER, (width, height))]) / SHEET
        figure.subplots_adjust(*edges.ravel())
        for axis in (one for ax in figure.axes for one in (ax.xaxis, ax.yaxis)):
            _thin_ticks(axis)
        canvas.draw()
    _cut_out(np.asarray(canvas.buffer_rgba())).save(png, "png", compress_level=1)
    return png.getvalue()


def _thin_ticks(axis: Axis) -> None:
    """They take most of a figure's time."""
    (low, high), locator = axis.get_view_interval(), axis.get_major_locator()
    if high > MANY_DECADES * low:
        axis.set_minor_locator(NullLocator())
        if isinstance(locator, LogLocator) and axis.axis_name == "x" and high < 1e4 * low:
            locator.set_params(subs=(1, 3) if axis.get_tick_space() > MAX_TICKS else (1,))
    if isinstance(locator, MaxNLocator):
        locator.set_params(nbins=np.clip(axis.get_tick_space(), 1, MAX_TICKS))
    if axis.axis_name == "x" and not isinstance(locator, FixedLocator):  # one line of numbers
        axis.set_label_coords(0.5, -LABEL_GAP / AXES[1])


def _cut_out(pixels: np.ndarray) -> Image.Image:
    """All that is drawn, in the middle of a picture of at least the usual size."""
    colors = pixels.view(np.uint32)[..., 0]
    is_drawn, bounds = colors != colors[0, 0], []
    for axis, least in enumerate(SIZE):
        first, last = np.flatnonzero(is_drawn.any(axis=axis))[[0, -1]]
        size = min(max(last - first + 2 * MARGIN, round(least * DPI)), colors.shape[1 - axis])
        start = np.clip((first + last - size) // 2, 0, colors.shape[1 - axis] - size)
        bounds.append(slice(start, start + size))
    return Image.fromarray(pixels[bounds[1], bounds[0]]).convert("RGB")


def image(draw: Draw, text: str) -> str:
    return f'<img alt="{escape(text)}" src="data:image/png;base64,{encoded(png_of(draw))}">'


def captioned(draw: Draw, caption: str) -> str:
    return f"<figure>{image(draw, caption)}<figcaption>{escape(caption)}</figcaption></figure>"


def figure(subject: Subject, draw: Draw, **options: object) -> str:
    return captioned(partial(draw, subject, **options), CAPTIONS[draw])


def of_places(subject: Subject) -> list[str]:
    descriptions = subject.result and subject.result.descriptions
    if not (descriptions and descriptions.states.layout and subject.fit.n_states > 1):
        return []
    return [figure(subject, places.profile), figure(subject, places.domains)]


def of_trust(subject: Subject) -> list[str]:
    found = [figure(subject, timelines.signals, dim=dim) for dim in range(subject.n_dims)]
    found += [figure(subject, distributions.peeling)] if subject.n_dims == 1 else []
    found += [figure(subject, distributions.states, dims=(0, d)) for d in range(1, subject.n_dims)]
    scanned = (scans.scan, scans.scan_populations) if subject.scan else ()
    return found + [figure(subject, draw) for draw in scanned]


def of_kinetics(subject: Subject) -> list[str]:
    draws = timelines.populations, kinetics.sankey, kinetics.transitions, kinetics.residence_times
    return [figure(subject, draw) for draw in draws]
