"""The speed and memory of LENS and tSOAP."""

import sys

import freud
import MDAnalysis as mda
import numpy as np
from ase import Atoms
from common import main, measured, peer, seconds, show, threads, tiles, write_tiled
from dscribe.descriptors import SOAP
from threadpoolctl import threadpool_limits

from mda_onion import LENS, SignalAnalysis, TimeSOAP, open_universe


def per_frame(universe, descriptor, n_frames, n_threads=1, repeats=3):
    """Through `run`, with the reading and all the checks."""
    analysis = SignalAnalysis(universe, descriptor)
    with threads(n_threads):
        analysis.run(stop=2)
        return seconds(lambda: analysis.run(stop=n_frames), repeats) / analysis.n_frames


def lens(options):
    """LENS, for each frame on one thread"""
    universe = mda.Universe(*options.files)
    ours = per_frame(universe, LENS(options.r_cut), None, repeats=9)
    show("mda-onion, reading the file", ours, unit="ms")
    loaded = per_frame(
        mda.Universe(*options.files, in_memory=True), LENS(options.r_cut), None, repeats=9
    )
    show("mda-onion, from memory", loaded, unit="ms")

    def query():
        for ts in universe.trajectory[:10]:
            box = freud.Box.from_matrix(ts.triclinic_dimensions.T)
            points = box.wrap(ts.positions)
            settings = {"r_max": options.r_cut, "exclude_ii": True}
            freud.AABBQuery(box, points).query(points, settings).toNeighborList()

    with freud.parallel.NumThreads(1):
        show("freud's neighbor query alone", seconds(query) / 10, ours, "ms")
    theirs = min(peer(options, "lens", *options.files, options.r_cut, 21) for _ in range(2)) / 20
    show("dynsight", theirs, ours, "ms")
    show("dynsight, against ours from memory", theirs, loaded, "ms")


def tsoap(options):
    """tSOAP, for each frame on one thread"""
    universe = mda.Universe(*options.files)
    ours = per_frame(universe, TimeSOAP(options.r_cut), 100)
    show("mda-onion", ours, unit="ms")
    soap = SOAP(species=["O"], r_cut=options.r_cut, n_max=8, l_max=8, periodic=True)
    system = Atoms(
        f"O{len(universe.atoms)}", universe.atoms.wrap(), cell=universe.dimensions, pbc=True
    )
    with threadpool_limits(1):
        show("dscribe's spectra alone", seconds(lambda: soap.create(system)), ours, "ms")


def in_memory(frames):
    positions, dimensions = zip(*frames, strict=True)
    return open_universe(np.array(positions), box=np.array(dimensions))


def two_threads(options):
    """One thread against two, for each frame"""
    universe = mda.Universe(*options.files)
    large = in_memory(tiles(universe, (3, 4, 4), range(20)))
    for system, descriptor, n_frames in [
        (universe, LENS(options.r_cut), None),
        (large, LENS(options.r_cut), None),
        (universe, TimeSOAP(options.r_cut), 100),
    ]:
        # In turn, so that both meet the same load on the machine.
        rounds = [[per_frame(system, descriptor, n_frames, n, 1) for n in (1, 2)] for _ in range(7)]
        one, two = np.min(rounds, axis=0)
        name = f"{descriptor.signal_title()}, {len(system.atoms):,} atoms"
        show(f"{name}, two threads", two, unit="ms")
        show(f"{name}, one thread", one, two, "ms")


def sizes(options):
    """For each atom and frame on one thread, as the system grows"""
    universe = mda.Universe(*options.files)
    systems = {}
    for copies, n_frames in [((1, 1, 1), 400), ((3, 4, 4), 20), ((7, 8, 9), 6)]:
        systems[f"{len(universe.atoms) * np.prod(copies):,} atoms"] = in_memory(
            tiles(universe, copies, range(n_frames))
        )
    frames = list(tiles(universe, (3, 4, 4), range(20)))
    offsets = frames[0][0] - frames[0][0].mean(axis=0)
    radius = frames[0][1][:3].min() / 2
    inside, edge = np.linalg.norm(offsets, axis=1) < radius, radius * (400 * np.pi / 3) ** (1 / 3)
    name = f"a droplet of {inside.sum():,} in 100 times its volume"
    systems[name] = in_memory((positions[inside], [edge] * 3) for positions, _ in frames)
    for descriptor, share in ((LENS(options.r_cut), 1), (TimeSOAP(options.r_cut), 4)):
        for name, system in systems.items():
            n_frames = max(3, len(system.trajectory) // share)
            time = per_frame(system, descriptor, n_frames, repeats=1 + (share == 1))
            show(f"{descriptor.signal_title()}, {name}", time / len(system.atoms), unit="µs")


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
    main([lens, tsoap, two_threads, sizes, memory])
