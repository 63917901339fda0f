import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from mda_onion.curves import find_peaks, find_saddles


@settings(max_examples=300)
@given(st.lists(st.integers(0, 5), min_size=1, max_size=40))
def test_peaks_and_their_saddles_are_scipys(levels):
    curve = np.array(levels, float)
    peaks, shape = signal.find_peaks(curve, prominence=0)
    left, right = shape["left_bases"], shape["right_bases"]
    np.testing.assert_array_equal(find_peaks(curve), peaks)
    np.testing.assert_array_equal(
        find_saddles(curve, peaks), np.where(curve[left] > curve[right], left, right)
    )
