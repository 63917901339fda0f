"""The positions in a frame of an XTC file, which are packed as whole numbers.

An atom is given in full, and up to ten more may follow, each as a short step. The three numbers
of an atom or a step are the digits of one number, whose bytes come least significant first.
"""

from typing import Any, TypeAlias

import numpy as np

from .runtime import inline, kernel
from .simd import big_endian, swap_bytes

# Where a frame's fields start, in bytes.
LEAST, GREATEST, STEP_BITS, N_BYTES, DATA = 60, 72, 84, 88, 92
# Eight bytes are loaded at once, from the byte in which a number starts.
MOST_BITS, SPARE_BYTES = 56, 32
LEAST_STEP_BITS = 9
MOST_DIGIT = 0xFFFFFF  # a frame with a wider range is packed in another way
# The base of a step's digits, by its number of bits. One of the format's is out of line.
BASES = np.array([5060 if n == 37 else int(2 ** (n / 3) + 1e-6) for n in range(MOST_BITS + 1)])

Whole: TypeAlias = Any  # an int64, which mypy would not take for an int
Digits = tuple[Whole, Whole, Whole]


@kernel
def unpack_positions(frame: np.ndarray, size: int, precision: float, out: np.ndarray) -> bool:
    """Fill `out`, float32 (n, 3), from `size` bytes that SPARE_BYTES more follow.

    Returns False if the numbers are too long for this, or do not fill the frame exactly.
    """
    n_bytes, step_bits = _whole(frame, N_BYTES), _whole(frame, STEP_BITS)
    low_x, low_y, low_z = _whole(frame, LEAST), _whole(frame, LEAST + 4), _whole(frame, LEAST + 8)
    base_x, base_y = _whole(frame, GREATEST) - low_x + 1, _whole(frame, GREATEST + 4) - low_y + 1
    base_z = _whole(frame, GREATEST + 8) - low_z + 1
    if min(base_x, base_y, base_z) < 1 or max(base_x, base_y, base_z) > MOST_DIGIT:
        return False
    if (
        float(base_x) * base_y * base_z > 2.0 ** (MOST_BITS - 1)
        or DATA + (n_bytes + 3 & -4) != size
    ):
        return False
    full_bits = 1
    while base_x * base_y * base_z >> full_bits:
        full_bits += 1
    scale, at, end = np.float32(1 / precision), 8 * DATA, 8 * (DATA + n_bytes)
    atom = n_steps = 0
    while atom < len(out) and at < end:
        x, y, z = _digits(frame, at, full_bits, base_y, base_z)
        x, y, z, change = x + low_x, y + low_y, z + low_z, 0
        note, at = _bits(frame, at + full_bits, 6), at + full_bits + 1
        if note >= 32:  # or else as many steps follow as the last time
            n_steps, change, at = (note - 32) // 3, (note - 32) % 3 - 1, at + 5
        if atom + n_steps >= len(out):
            return False
        if n_steps and not (
            LEAST_STEP_BITS <= step_bits <= MOST_BITS and at + n_steps * step_bits <= end
        ):
            return False
        # The atom in full comes second if any follow, which shortens the steps within water.
        _put(out, atom + (n_steps > 0), (x, y, z), scale)
        for step in range(n_steps):
            base = BASES[step_bits]
            a, b, c = _digits(frame, at, step_bits, base, base)
            x, y, z, at = x + a - base // 2, y + b - base // 2, z + c - base // 2, at + step_bits
            _put(out, atom + step + (step > 0), (x, y, z), scale)
        atom, step_bits = atom + n_steps + 1, step_bits + change
    return atom == len(out) and end - 8 < at <= end


@inline
def _whole(frame: np.ndarray, byte: int) -> Whole:
    return np.int64(big_endian(frame, byte)) >> 32


@inline
def _word(frame: np.ndarray, at: int) -> np.uint64:
    """The bits from `at` on, from the highest down."""
    return big_endian(frame, at >> 3) << np.uint64(at & 7)


@inline
def _bits(frame: np.ndarray, at: int, count: int) -> Whole:
    return np.int64(_word(frame, at) >> np.uint64(64 - count))


@inline
def _digits(frame: np.ndarray, at: int, n_bits: int, middle_base: int, last_base: int) -> Digits:
    in_bytes = n_bits & -8
    rest = _bits(frame, at, n_bits) & ((1 << (n_bits & 7)) - 1)
    number = np.int64(swap_bytes(_word(frame, at))) & ((1 << in_bytes) - 1) | rest << in_bytes
    # Unsigned, as that spares the work of rounding down.
    upper = np.int64(np.uint64(number) // np.uint64(last_base))
    first = np.int64(np.uint64(upper) // np.uint64(middle_base))
    return first, upper - first * middle_base, number - upper * last_base


@inline
def _put(out: np.ndarray, atom: int, position: Digits, scale: np.float32) -> None:
    for axis in range(3):
        out[np.uint64(atom), axis] = np.float32(np.int32(position[axis])) * scale
