"""Columns of text as arrays of bytes, (n_rows, width): many times faster than formatting rows."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from .. import palette
from ..kernels.digits import SPACE, write_digits

# A float32 has this many digits.
DIGITS = 7


def words(values: Sequence[str] | np.ndarray, width: int = 0) -> np.ndarray:
    """Left-aligned. Each must be ASCII."""
    array = np.asarray(values, "S")
    array = array.astype(f"S{width or array.itemsize}")
    table = array.view(np.uint8).reshape(len(array), array.itemsize)
    return np.where(table, table, np.uint8(SPACE))


def bare(word: str) -> str:
    """Without accents, or anything else beyond ASCII."""
    return unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode()


def plain(values: np.ndarray) -> np.ndarray:
    """Each as printable ASCII without spaces, for formats that count columns."""
    distinct, index = np.unique(values, return_inverse=True)
    return np.array([re.sub("[^!-~]", "_", bare(word)) or "X" for word in distinct])[index]


def fixed(values: np.ndarray, decimals: int = 0, width: int = 0) -> np.ndarray:
    """Right-aligned, with a new last axis for the characters. `width` is the least."""
    scaled = np.rint(values.astype(float) * 10.0**decimals) if decimals else values
    negative, sizes = scaled < 0, abs(scaled)
    largest = int(sizes.max(initial=0))
    n_digits = max(len(str(largest)), decimals + 1)
    sign = len(str(int(-scaled.min(initial=0)))) >= n_digits or n_digits == decimals + 1
    length = max(width, n_digits + bool(decimals) + bool(sign and negative.any()))
    table = np.full((values.size, length), SPACE, np.uint8)
    write_digits(sizes.astype(np.uint64).ravel(), negative.ravel(), decimals, table)
    return table.reshape(*values.shape, length)


def exact(values: np.ndarray) -> np.ndarray:
    """Signals, with enough digits to read them back unchanged."""
    strings = values.astype("S32")
    return words(strings, int(np.char.str_len(strings).max(initial=1)))


def coordinates(positions: np.ndarray) -> np.ndarray:
    """Shape (n, 3 × width), with a space before each. The decimals suit the unit of length."""
    largest = float(abs(positions).max(initial=0))
    decimals = max(4, DIGITS - 1 - math.floor(math.log10(largest))) if largest else 4
    if largest > 1e12 or decimals > 18:
        return joined([exact(axis) for axis in positions.T], start=b" ", end=b"")
    table = fixed(positions, decimals, width=len(str(round(largest))) + decimals + 3)
    return table.reshape(len(positions), 3 * table.shape[2])


def colors_and_labels(n_states: int, order: str) -> np.ndarray:
    """A row for each label from -1, from a template with {color} and {label}."""
    rows = [
        order.format(
            color=" ".join(f"{part:.3f}" for part in palette.rgb(label)), label=f"{label:2}"
        )
        for label in range(-1, n_states + 1)
    ]
    return words(rows)


def joined(
    columns: Sequence[np.ndarray], between: bytes = b" ", start: bytes = b"", end: bytes = b"\n"
) -> np.ndarray:
    widths = [column.shape[1] for column in columns]
    template = start + between.join(b" " * width for width in widths) + end
    table = np.tile(np.frombuffer(template, np.uint8), (len(columns[0]), 1))
    at = len(start)
    for column, width in zip(columns, widths, strict=True):
        if width:  # as one value for each row, since numpy is slow along a short axis
            _as_one(table[:, at : at + width])[:] = _as_one(np.ascontiguousarray(column))
        at += width + len(between)
    return table


def _as_one(rows: np.ndarray) -> np.ndarray:
    return rows.view(f"V{rows.shape[1]}")


def numbers(values: np.ndarray) -> str:
    return " ".join(f"{value:.9g}" for value in np.ravel(values).tolist())
