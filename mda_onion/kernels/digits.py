"""Numbers as text, for exports with many rows."""

import numpy as np

from .runtime import kernel

SPACE = ord(" ")
ZERO = ord("0")
MINUS = ord("-")
POINT = ord(".")


@kernel
def write_digits(
    magnitudes: np.ndarray, is_negative: np.ndarray, decimals: int, table: np.ndarray
) -> None:
    """Write each number, right-aligned, to its row of `table`, which is full of spaces.

    The `magnitudes` are unsigned integers, whose last `decimals` digits come after the point.
    """
    ten = magnitudes.dtype.type(10)
    for row in range(len(magnitudes)):
        rest = magnitudes[row]
        column = table.shape[1]
        n_digits = 0
        while column and (rest or n_digits <= decimals):
            if n_digits == decimals and decimals:
                column -= 1
                table[row, column] = POINT
            higher = rest // ten
            column -= 1
            table[row, np.uintp(column)] = ZERO + np.uint8(rest - higher * ten)
            rest = higher
            n_digits += 1
        if is_negative[row] and column:
            table[row, column - 1] = MINUS
