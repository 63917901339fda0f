"""The loops that numba compiles, which we call kernels. They take and return plain arrays.

`runtime` compiles them and runs them on threads, and `simd` gives them vector instructions. Every
neighbor search sorts its points with `cell_list` and collects candidates with `stencil`; `within`,
`nearest`, `lens_counts` and `soap_spectra` build on those two. The other modules stand alone.

Three hints in these files are for numba's sake:

- An index is cast to an unsigned type, as in `array[np.uint64(i)]`, to spare the test for a
  negative one.
- A constant argument is cast, as in `np.bool_(True)`, or the kernel that is called would be
  compiled once more for that very value.
- Arrays are filled and copied in loops, which compile much faster than assignments to slices.

A variable's type follows from all that is assigned to it, so a small edit can turn float32
arithmetic into float64. `benchmarks/same_results.py` shows whether any bit has changed.
"""
