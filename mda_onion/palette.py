"""The one palette: a label has the same color in every figure and every viewer."""

import numpy as np

NO_DATA = "#ececec"
UNCLASSIFIED = "#9a9a9a"
# Okabe and Ito's colors, then Paul Tol's. Both sets are made for color-blind readers.
STATES = (
    *("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"),
    *("#f0e442", "#332288", "#882255", "#999933", "#000000", "#ffccbb"),
)


def color(label: int) -> str:
    """As #rrggbb. Past twelve states, the colors repeat."""
    if label < 1:
        return UNCLASSIFIED if label == 0 else NO_DATA
    return STATES[(label - 1) % len(STATES)]


def rgb(labels: np.ndarray | int) -> np.ndarray:
    """Red, green and blue from 0 to 1, along a new last axis."""
    labels = np.asarray(labels, int)
    table = []
    for label in range(-1, labels.max(initial=0) + 1):
        digits = color(label).removeprefix("#")
        table.append(list(bytes.fromhex(digits)))
    return (np.array(table) / 255)[labels + 1]


def name(label: int) -> str:
    return f"ENV{label}" if label >= 0 else "no data"
