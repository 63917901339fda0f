"""The positions in a frame of an XTC file, which are packed as integers.

An atom is given in full, and up to ten more may follow, each as a short *offset* from the last. The
three integers of an atom or an offset are the digits of one number, whose bytes come least
significant first.
"""

from typing import Any, TypeAlias

import numpy as np

from .runtime import inline, kernel
from .simd import load_big_endian, swap_bytes

# Where a frame's fields start, in bytes.
LEAST = 60  # the least x, y and z
GREATEST = 72  # the greatest x, y and z
OFFSET_BITS = 84  # the bits in the first offset
N_BYTES = 88  # the length of the packed data
DATA = 92
# Eight bytes are loaded at once, from the byte in which a number starts.
MOST_BITS = 56
SPARE_BYTES = 32
LEAST_OFFSET_BITS = 9
MOST_DIGIT = 0xFFFFFF  # a frame with a wider range is packed in another way
# The base of an offset's digits, by its number of bits.
BASES = np.array([int(2 ** (n_bits / 3) + 1e-6) for n_bits in range(MOST_BITS + 1)])
BASES[37] = 5060  # the format's own table is out of line here

Int64: TypeAlias = Any  # mypy would not take an np.int64 for an int
Digits = tuple[Int64, Int64, Int64]


@kernel
def unpack_positions(frame: np.ndarray, size: int, precision: float, out: np.ndarray) -> bool:
    """Fill `out`, float32 (n, 3), from the frame's `size` bytes, which SPARE_BYTES more follow.

    Return False if the numbers are too long for this decoder, or do not fill the frame exactly.
    """
    n_bytes = _read_int32(frame, N_BYTES)
    offset_bits = _read_int32(frame, OFFSET_BITS)
    low_x = _read_int32(frame, LEAST)
    low_y = _read_int32(frame, LEAST + 4)
    low_z = _read_int32(frame, LEAST + 8)
    base_x = _read_int32(frame, GREATEST) - low_x + 1
    base_y = _read_int32(frame, GREATEST + 4) - low_y + 1
    base_z = _read_int32(frame, GREATEST + 8) - low_z + 1
    if min(base_x, base_y, base_z) < 1 or max(base_x, base_y, base_z) > MOST_DIGIT:
        return False
    if float(base_x) * base_y * base_z > 2.0 ** (MOST_BITS - 1):
        return False
    padded_bytes = (n_bytes + 3) // 4 * 4
    if DATA + padded_bytes != size:
        return False
    full_bits = 1
    while (base_x * base_y * base_z) >> full_bits:
        full_bits += 1

    scale = np.float32(1 / precision)
    bit = 8 * DATA
    end_bit = 8 * (DATA + n_bytes)
    atom = 0
    n_offsets = 0
    while atom < len(out) and bit < end_bit:
        x, y, z = _read_digits(frame, bit, full_bits, base_y, base_z)
        x += low_x
        y += low_y
        z += low_z
        bit += full_bits

        # If the next bit is set, five more give the number of offsets, and how the length of later
        # ones changes. If not, as many offsets follow as the last time.
        flag_and_code = _read_bits(frame, bit, 6)
        bit += 1
        bits_change = 0
        if flag_and_code >= 32:
            code = flag_and_code - 32
            n_offsets = code // 3
            bits_change = code % 3 - 1
            bit += 5
        if atom + n_offsets >= len(out):
            return False
        if n_offsets and not LEAST_OFFSET_BITS <= offset_bits <= MOST_BITS:
            return False
        if n_offsets and bit + n_offsets * offset_bits > end_bit:
            return False

        # The atom in full comes second if any follow, which shortens the offsets within water.
        _write_position(out, atom + (n_offsets > 0), (x, y, z), scale)
        for offset in range(n_offsets):
            base = BASES[offset_bits]
            dx, dy, dz = _read_digits(frame, bit, offset_bits, base, base)
            x = x + dx - base // 2
            y = y + dy - base // 2
            z = z + dz - base // 2
            bit += offset_bits
            _write_position(out, atom + offset + (offset > 0), (x, y, z), scale)
        atom += n_offsets + 1
        offset_bits += bits_change
    return atom == len(out) and end_bit - 8 < bit <= end_bit


@inline
def _read_int32(frame: np.ndarray, byte: int) -> Int64:
    return np.int64(load_big_endian(frame, byte)) >> 32


@inline
def _read_word(frame: np.ndarray, bit: int) -> np.uint64:
    """Return the bits from `bit` on, with that one as the highest."""
    return load_big_endian(frame, bit >> 3) << np.uint64(bit & 7)


@inline
def _read_bits(frame: np.ndarray, bit: int, n_bits: int) -> Int64:
    return np.int64(_read_word(frame, bit) >> np.uint64(64 - n_bits))


@inline
def _read_digits(
    frame: np.ndarray, bit: int, n_bits: int, middle_base: int, last_base: int
) -> Digits:
    """Read a number of `n_bits`, and return its three digits."""
    n_high_bits = n_bits & 7  # those after the last whole byte
    n_low_bits = n_bits - n_high_bits
    high = _read_bits(frame, bit, n_bits) & ((1 << n_high_bits) - 1)
    low = np.int64(swap_bytes(_read_word(frame, bit))) & ((1 << n_low_bits) - 1)
    number = low | (high << n_low_bits)
    # Unsigned, as that spares the work of rounding down.
    first_two = np.int64(np.uint64(number) // np.uint64(last_base))
    first = np.int64(np.uint64(first_two) // np.uint64(middle_base))
    return first, first_two - first * middle_base, number - first_two * last_base


@inline
def _write_position(out: np.ndarray, atom: int, position: Digits, scale: np.float32) -> None:
    for axis in range(3):
        out[np.uint64(atom), axis] = np.float32(np.int32(position[axis])) * scale
