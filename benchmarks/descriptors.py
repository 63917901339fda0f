"""The speed and memory of the descriptors."""

import sys
import time

import freud
import MDAnalysis as mda
import numpy as np
import vesin
from ase import Atoms
from common import main, measured, peer, seconds, show, threads, tiles, write_tiled
from dscribe.descriptors import SOAP
from threadpoolctl import threadpool_limits

import mda_onion as mo
from mda_onion import LENS, SignalAnalysis, TimeSOAP, open_universe
from mda_onion.kernels.simd import has_feature

AVERAGED_Q6 = mo.Steinhardt(k=12, averaged=True)
N_PEER_FRAMES = 5
LEAST_PEER_SECONDS = 0.2
THREAD_SECONDS = 50


def per_frame(universe, descriptor, n_frames, n_threads=1, repeats=3):
    """Through `run`, with the reading and all the checks."""
    analysis = SignalAnalysis(universe, descriptor)
    with threads(n_threads):
        analysis.run(stop=2)
        return seconds(lambda: analysis.run(stop=n_frames), repeats) / analysis.n_frames


def in_turn(universe, descriptor, theirs, n_frames=None, rounds=9):
    """The best seconds for a frame, ours and `theirs()`. In turn, so both meet the same load."""
    with freud.parallel.NumThreads(1), threadpool_limits(1):
        times = [(per_frame(universe, descriptor, n_frames, 1, 1), theirs()) for _ in range(rounds)]
    return np.min(times, axis=0)


def compare(name, peers_name, ours, theirs, target):
    show(name, ours, unit="ms")
    show(f"  {peers_name} (target: {target})", theirs, ours, "ms")


def neighbors(options):
    """The descriptors on the neighbor search, for each frame on one thread"""
    universe, r_cut = open_universe(*options.files), options.r_cut
    # The peers are handed their frames, read and wrapped.
    frames = []
    for ts in universe.trajectory[:: len(universe.trajectory) // N_PEER_FRAMES]:
        box = freud.Box.from_matrix(ts.triclinic_dimensions.T)
        frames.append((box, box.wrap(ts.positions).astype(float)))

    def timed(work):
        def timing():
            # As long as our shortest run, or it would more often fall in a quiet moment.
            times = []
            while sum(times) < LEAST_PEER_SECONDS:
                times.append(seconds(lambda: [work(*frame) for frame in frames], 1))
            return np.mean(times) / len(frames)

        return timing

    def half_list(cutoff):
        search = vesin.NeighborList(cutoff=cutoff, full_list=False, n_threads=1)
        return timed(lambda box, points: search.compute(points, box.to_matrix().T, True, "ij"))

    def query(box, points, **how):
        found = freud.AABBQuery(box, points).query(points, {"exclude_ii": True, **how})
        return found.toNeighborList()

    def averaged_q6(box, points):
        order = freud.order.Steinhardt(6, average=True)
        return order.compute((box, points), query(box, points, num_neighbors=12))

    within = timed(lambda *frame: query(*frame, r_max=r_cut))
    five = timed(lambda *frame: query(*frame, num_neighbors=5))
    bank = [mo.Steinhardt(degree=d, k=12, averaged=a) for d in (4, 6) for a in (False, True)]
    bank += [mo.LocalDensity(), mo.Tetrahedral()]
    for name, ours, peers_name, theirs, target in [
        ("CoordinationNumber(3.5)", mo.CoordinationNumber(3.5), "vesin", half_list(3.5), 1.5),
        ("CoordinationNumber", mo.CoordinationNumber(r_cut), "vesin", half_list(r_cut), 8),
        ("NeighborDistance(5)", mo.NeighborDistance(5), "freud's query", five, 8),
        ("Averaged q6", AVERAGED_Q6, "freud's query and q6", timed(averaged_q6), 10),
        ("VelocityAlignment", mo.VelocityAlignment(r_cut), "freud's query", within, 25),
        (
            "SpatialAverage of LENS",
            mo.SpatialAverage(LENS(r_cut), r_cut),
            "freud's query",
            within,
            25,
        ),
        ("Six signals of structure", bank, "freud's query and q6", timed(averaged_q6), 5),
    ]:
        compare(name, peers_name, *in_turn(universe, ours, theirs), target)


def lens(options):
    """LENS, for each frame on one thread"""

    def dynsight():
        return peer(options, "lens", *options.files, options.r_cut, 11) / 10

    times = in_turn(open_universe(*options.files), LENS(options.r_cut), dynsight, rounds=3)
    compare("mda-onion", "dynsight", *times, 400 if has_feature("avx512f") else 300)


def tsoap(options):
    """tSOAP, for each frame on one thread"""
    universe = open_universe(*options.files)
    soap = SOAP(species=["O"], r_cut=options.r_cut, n_max=8, l_max=8, periodic=True)
    system = Atoms(
        f"O{len(universe.atoms)}", universe.atoms.wrap(), cell=universe.dimensions, pbc=True
    )

    def spectra():
        return seconds(lambda: soap.create(system), 1)

    times = in_turn(universe, TimeSOAP(options.r_cut), spectra, 100, rounds=3)
    compare("mda-onion", "dscribe's spectra alone", *times, 30 if has_feature("avx512f") else 22)


def in_memory(frames):
    positions, dimensions = zip(*frames, strict=True)
    return open_universe(np.array(positions), box=np.array(dimensions))


def two_threads(options):
    """One thread against two, as mean times for a frame"""
    system = open_universe(*options.files)
    for descriptor, n_frames in [
        (LENS(options.r_cut), None),
        (TimeSOAP(options.r_cut), 100),
        (AVERAGED_Q6, None),
    ]:
        # In turn, so that both meet the same load. The best times would not: where cores are
        # shared with other machines, one is free far more often than two are at once.
        rounds, end = [], time.monotonic() + THREAD_SECONDS
        while time.monotonic() < end:
            rounds.append([per_frame(system, descriptor, n_frames, n, 1) for n in (1, 2)])
        one, two = np.mean(rounds, axis=0)
        name = f"{descriptor.signal_title()}, {len(system.atoms):,} atoms"
        compare(f"{name}, two threads", "one thread", two, one, 1.6)


def sizes(options):
    """For each atom and frame on one thread, as the system grows"""
    universe = mda.Universe(*options.files)
    systems = {}
    for copies, n_frames in [((1, 1, 1), 400), ((3, 4, 4), 40), ((7, 8, 9), 24)]:
        systems[f"{len(universe.atoms) * np.prod(copies):,} atoms"] = in_memory(
            tiles(universe, copies, range(n_frames))
        )
    frames = list(tiles(universe, (3, 4, 4), range(200)))
    offsets = frames[0][0] - frames[0][0].mean(axis=0)
    radius = frames[0][1][:3].min() / 2
    inside, edge = np.linalg.norm(offsets, axis=1) < radius, radius * (400 * np.pi / 3) ** (1 / 3)
    name = f"a droplet of {inside.sum():,} in 100 times its volume"
    systems[name] = in_memory((positions[inside], [edge] * 3) for positions, _ in frames)
    for descriptor, share in [
        (LENS(options.r_cut), 1),
        (mo.CoordinationNumber(3.5), 1),
        (AVERAGED_Q6, 1),
        (TimeSOAP(options.r_cut), 10),
    ]:
        rounds = [[per_atom(one, descriptor, share) for one in systems.values()] for _ in range(3)]
        *bulk, droplet = best = np.min(rounds, axis=0)
        for name, taken in zip(systems, best, strict=True):
            show(f"{descriptor.signal_title()}, {name}", taken, unit="µs")
        print(
            f"    The sizes differ {max(bulk) / min(bulk):.2f} times (target: 1.5), and the "
            f"droplet takes {droplet / bulk[0]:.2f} times as long as the first (target: 2)."
        )


def per_atom(system, descriptor, share):
    n_frames = max(3, len(system.trajectory) // share)
    repeats = 1 if len(system.atoms) > 1e6 else 2
    return per_frame(system, descriptor, n_frames, repeats=repeats) / len(system.atoms)


def memory(options):
    """Peak resident memory of tSOAP on a million atoms"""
    path = write_tiled(mda.Universe(*options.files), (7, 8, 9), 7, options.folder / "large.xtc")
    for n_frames in (3, 7):
        job = f"m.SignalAnalysis(m.open_universe({str(path)!r}), m.TimeSOAP({options.r_cut}))"
        _, peak = measured(
            sys.executable, "-Wignore", "-c", f"import mda_onion as m; {job}.run(stop={n_frames})"
        )
        print(f"  {n_frames} frames: {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main([neighbors, lens, tsoap, two_threads, sizes, memory])
