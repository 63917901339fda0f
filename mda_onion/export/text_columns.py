"""Formatting a whole column of text at once, which is many times faster than line by line.

A column is an array of bytes, of dtype uint8 and shape (n_lines, width), padded with spaces.
`join_columns` puts columns side by side, and `.tobytes()` then gives the lines for a file.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import palette
from ..kernels.digits import SPACE, write_digits

FLOAT32_DIGITS = 7
MIN_DECIMALS = 4
# Past these, a coordinate's digits might not fit the 64-bit integer that they are written from.
MAX_DECIMALS = 18
MAX_FIXED_POINT = 1e12


def join_columns(
    columns: Sequence[np.ndarray], between: bytes = b" ", start: bytes = b"", end: bytes = b"\n"
) -> np.ndarray:
    """Put columns side by side, with `start` before and `end` after each line."""
    n_lines = len(columns[0])
    blanks = [b" " * column.shape[1] for column in columns]
    blank_line = start + between.join(blanks) + end
    lines = np.tile(np.frombuffer(blank_line, np.uint8), (n_lines, 1))
    offset = len(start)
    for column in columns:
        width = column.shape[1]
        if width:
            target = _as_single_items(lines[:, offset : offset + width])
            target[:] = _as_single_items(np.ascontiguousarray(column))
        offset += width + len(between)
    return lines


def _as_single_items(column: np.ndarray) -> np.ndarray:
    """View each line's bytes as one item, since numpy is slow along a short axis."""
    return column.view(f"V{column.shape[1]}")


def word_column(words: Sequence[str] | np.ndarray, width: int = 0) -> np.ndarray:
    """Return ASCII words, left-aligned. They are cut or padded to `width`, if that is given."""
    strings = np.asarray(words, "S")
    strings = strings.astype(f"S{width or strings.itemsize}")
    column = strings.view(np.uint8).reshape(len(strings), strings.itemsize)
    # numpy pads with zero bytes.
    return np.where(column, column, np.uint8(SPACE))


def number_column(values: np.ndarray, decimals: int = 0, width: int = 0) -> np.ndarray:
    """Return numbers with so many decimals, right-aligned in at least `width` characters.

    `values` may have any shape. The characters are along a new last axis.
    """
    scaled = np.rint(values.astype(float) * 10.0**decimals) if decimals else values
    is_negative = scaled < 0
    magnitudes = abs(scaled)
    largest = int(magnitudes.max(initial=0))
    min_digits = decimals + 1  # a number below 1 has a 0 before its point
    n_digits = max(len(str(largest)), min_digits)

    length = n_digits
    if decimals:
        length += 1  # for the point
    if is_negative.any():
        largest_negative = int(-scaled.min(initial=0))
        n_negative_digits = max(len(str(largest_negative)), min_digits)
        if n_negative_digits >= n_digits:
            length += 1  # for the sign, which otherwise fits in front of the shorter number
    length = max(width, length)

    column = np.full((values.size, length), SPACE, np.uint8)
    write_digits(magnitudes.astype(np.uint64).ravel(), is_negative.ravel(), decimals, column)
    return column.reshape(*values.shape, length)


def exact_column(values: np.ndarray) -> np.ndarray:
    """Return floats with enough digits to read them back unchanged."""
    strings = values.astype("S32")
    width = int(np.char.str_len(strings).max(initial=1))
    return word_column(strings, width)


def exact_columns(values: np.ndarray) -> list[np.ndarray]:
    """Return an `exact_column` for each dimension of an array of shape (n_lines, n_dims)."""
    return [exact_column(dimension) for dimension in values.T]


def position_column(positions: np.ndarray) -> np.ndarray:
    """Return x, y and z as one column, with a space before each.

    The number of decimals follows the largest coordinate, so that it suits any unit of length.
    """
    largest = float(abs(positions).max(initial=0))
    decimals = MIN_DECIMALS
    if largest:
        exponent = math.floor(math.log10(largest))
        decimals = max(MIN_DECIMALS, FLOAT32_DIGITS - 1 - exponent)
    if largest > MAX_FIXED_POINT or decimals > MAX_DECIMALS:
        return join_columns(exact_columns(positions), start=b" ", end=b"")
    n_whole_digits = len(str(round(largest)))
    width = n_whole_digits + decimals + 3  # with the space, the sign and the point
    characters = number_column(positions, decimals, width)
    return characters.reshape(len(positions), 3 * characters.shape[2])


def color_and_label_column(n_states: int, template: str) -> np.ndarray:
    """Return a line for each label from -1, from a template with {color} and {label}."""
    lines = []
    for label in range(-1, n_states + 1):
        color = " ".join(f"{channel:.3f}" for channel in palette.rgb(label))
        lines.append(template.format(color=color, label=f"{label:2}"))
    return word_column(lines)


def numbers_in_line(values: np.ndarray) -> str:
    """Return a few numbers, such as those of a box, as one string with spaces between them."""
    return " ".join(f"{value:.9g}" for value in np.ravel(values).tolist())
