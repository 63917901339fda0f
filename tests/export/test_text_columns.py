"""Columns of bytes against Python's own formatting."""

import re

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mda_onion.export.fields import printable_words
from mda_onion.export.text_columns import (
    exact_column,
    join_columns,
    number_column,
    position_column,
    word_column,
)

many = settings(max_examples=150)
FLOATS = st.floats(width=32, allow_nan=False, allow_infinity=False)


def strings(table):
    return [row.tobytes().decode() for row in table]


def aligned(words, width):
    return [word.rjust(max(width, *map(len, words))) for word in words]


@many
@given(
    st.lists(st.integers(1 - 2**63, 2**63 - 1) | st.integers(-120, 120), min_size=1),
    st.integers(0, 9),
)
@example([-9, 10], 0)
@example([2**32 - 1, 2**32], 0)
def test_whole_numbers_are_written_as_python_writes_them(values, width):
    found = strings(number_column(np.array(values), width=width))
    assert found == aligned([str(value) for value in values], width)


@many
@given(st.lists(st.floats(-1e6, 1e6, width=32), min_size=1), st.integers(1, 8), st.integers(0, 12))
@example([-0.0004, 0.0], 3, 0)
@example([-0.9996, 9.9996], 3, 0)
@example([-0.5, 12.5], 3, 0)
@example([-999.999, 9999.999], 3, 8)
def test_decimals_are_rounded_as_python_rounds_them(values, decimals, width):
    values = np.float32(values)
    expected = [f"{value:z.{decimals}f}" for value in values.tolist()]
    assert strings(number_column(values, decimals, width)) == aligned(expected, width)


@many
@given(st.lists(st.floats(width=32)))
def test_signals_read_back_unchanged(values):
    found = [float(word) for word in strings(exact_column(np.float32(values)))]
    np.testing.assert_array_equal(np.float32(found), np.float32(values))


@many
@given(st.lists(st.tuples(FLOATS, FLOATS, FLOATS), min_size=1), st.integers(-14, 13) | st.none())
@example([(-99.99999, -99.99999, -99.99999)], None)
@example([(-1e12, -9.9e11, 0)], None)
def test_coordinates_stay_apart_and_keep_seven_digits_at_any_scale(values, power):
    positions = np.array(values)
    if power is not None and positions.any():
        positions *= 0.999 * 10.0**power / abs(positions).max()
    positions = np.float32(positions)
    rows = strings(position_column(positions))
    found = np.array([row.split() for row in rows], float)
    assert all(row.startswith(" ") for row in rows)
    assert abs(np.float32(found) - positions).max() <= 6e-7 * float(abs(positions).max())


@given(st.lists(st.text(), min_size=1))
def test_any_name_becomes_one_printable_word(names):
    for name, word in zip(names, printable_words(np.array(names)), strict=True):
        assert re.fullmatch("[!-~]+", word)
        assert word == name or not re.fullmatch("[!-~]+", name)


@given(st.lists(st.tuples(st.text("abc", min_size=1), st.integers(-99, 999)), min_size=1))
def test_joined_columns_split_into_the_same_cells(rows):
    words, numbers = zip(*rows, strict=True)
    table = join_columns([word_column(words), number_column(np.array(numbers))], b",", b">")
    expected = "".join(f">{word},{number}\n" for word, number in rows)
    assert table.tobytes().decode().replace(" ", "") == expected
