"""The speed and memory of the clustering."""

import tracemalloc

import MDAnalysis as mda
import numpy as np
from common import main, peer, seconds, show
from threadpoolctl import threadpool_limits

from mda_onion import LENS, SignalAnalysis, Steinhardt, scan_delta_t


def signals_and_grid(options):
    signals = (
        SignalAnalysis(mda.Universe(*options.files), LENS(options.r_cut)).run().results.signals
    )
    return signals[:-1], np.geomspace(2, len(signals) - 1, 20).round().astype(int)


def scan(options):
    """A scan of 20 Δt over the LENS signals, on one thread"""
    signals, grid = signals_and_grid(options)
    np.save(path := options.folder / "signals.npy", signals)
    ours, theirs = [], 0
    # In turn, so that both meet the same load on the machine.
    for delta_t in grid:
        with threadpool_limits(1):
            ours.append(seconds(lambda: scan_delta_t(signals, grid), 1))
        theirs += peer(options, "scan", path, delta_t)
    show("mda-onion, the median of 20 scans", np.median(ours))
    show("tropea-clustering", theirs, np.median(ours))


def kinds(options):
    """The same scan with sliding windows, and with averaged q6 as a second dimension"""
    descriptors = [LENS(options.r_cut), Steinhardt(k=12, averaged=True)]
    both = SignalAnalysis(mda.Universe(*options.files), descriptors).run().results.signals[:-1]
    lens = both[..., 0].copy()
    cases = {
        "plain": (lens, "fixed"),
        "sliding": (lens, "sliding"),
        "two dimensions": (both, "fixed"),
    }
    with threadpool_limits(1):
        times = [
            [
                seconds(lambda x=x, kind=kind: scan_delta_t(x, windows=kind), 1)
                for x, kind in cases.values()
            ]
            for _ in range(6)
        ]
    for name, time in zip(cases, medians := np.median(times, axis=0), strict=True):
        show(f"{name}: {time / medians[0]:.1f} times the plain case", time)


def growth(options):
    """The same scan as the data grows, and its peak memory beyond the input"""
    signals, grid = signals_and_grid(options)
    for copies in (1, 10):
        larger = np.tile(signals, (1, copies, 1))
        show(f"{larger.size:,} values", seconds(lambda x=larger: scan_delta_t(x, grid), 2))
        tracemalloc.start()
        scan_delta_t(larger, grid).at(2)
        print(
            f"    memory: {tracemalloc.get_traced_memory()[1] / larger.nbytes:.1f} times the input"
        )
        tracemalloc.stop()


if __name__ == "__main__":
    main([scan, kinds, growth])
