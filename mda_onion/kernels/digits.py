"""Numbers as text."""

import numpy as np

from .runtime import kernel

SPACE, ZERO, MINUS, POINT = b" 0-."


@kernel
def write_digits(sizes: np.ndarray, negative: np.ndarray, decimals: int, table: np.ndarray) -> None:
    """A right-aligned row for each size, whose last digits are `decimals`. `table` holds spaces."""
    ten = sizes.dtype.type(10)
    for row in range(len(sizes)):
        rest, at, place = sizes[row], table.shape[1], 0
        while at and (rest or place <= decimals):
            if place == decimals and decimals:
                at -= 1
                table[row, at] = POINT
            higher = rest // ten
            at -= 1
            table[row, np.uintp(at)] = ZERO + np.uint8(rest - higher * ten)
            rest, place = higher, place + 1
        if negative[row] and at:
            table[row, at - 1] = MINUS
