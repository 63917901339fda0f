"""Check that this checkout gives the same signals and labels as another commit, bit for bit.

Usage: python benchmarks/same_results.py COMMIT

It covers the demo, the five tutorials and the planted cases. Both sides run on this machine,
because the last bit of a sum can depend on the processor.
"""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent


def digest(*arrays):
    return hashlib.sha256(b"".join(np.asarray(one).tobytes() for one in arrays)).hexdigest()


def of_clustering(found):
    states = [(*one.mean, *one.covariance.ravel(), one.population) for one in found.states.values()]
    return digest(found.labels, states, found.thresholds)


def of_scan(scan):
    return digest(scan.recommended, [of_clustering(scan.at(one)) for one in scan.delta_t])


def trajectories(mo, data):
    def opened(name):
        return mo.open_universe(data / f"{name}.gro", data / f"{name}.xtc")

    both = {"smooth": 8, "delta_t": 10, "scan": False, "covariance": "full"}
    rollers = [mo.NeighborDistance(), mo.VelocityAlignment(15.0)]
    for name, universe, descriptors, options in [
        ("demo", opened("ice_water"), mo.LENS(10.0), {"select": "name OW"}),
        ("ice and water", opened("ice_water"), mo.LENS(10.0), {"delta_t": 4}),
        ("with tSOAP", opened("ice_water"), [mo.LENS(10.0), mo.TimeSOAP(10.0)], both),
        ("freezing", opened("freezing"), mo.TimeSOAP(10.0, lag=2), {"smooth": 10, "delta_t": 11}),
        ("copper", opened("copper"), mo.LENS(6.0), {"smooth": 10, "delta_t": 12, "n_std": 3.2}),
        (
            "rollers",
            mo.open_universe(data / "rollers.csv.gz"),
            rollers,
            {"smooth": 2, "delta_t": 5, "min_population": 0.02},
        ),
    ]:
        results = mo.OnionAnalysis(universe, descriptors, **options).run().results
        yield f"{name}: signals", digest(results.signals, results.times)
        yield f"{name}: labels", of_clustering(results.clustering)
        if results.scan:
            yield f"{name}: scan", of_scan(results.scan)
    yield "langevin: scan", of_scan(mo.scan_delta_t(np.load(data / "langevin.npy")))


def planted(mo):
    from planted import BASIC, HARDER, Case

    for name, case in (BASIC | HARDER).items():
        signals, _ = case.draw(0)
        yield f"{name}: fixed", of_scan(mo.scan_delta_t(signals, [2, 5, 10, 20]))
        yield f"{name}: sliding", of_clustering(mo.cluster(signals, 10, windows="sliding"))
        if signals.shape[2] <= 2:
            yield f"{name}: histogram", of_clustering(mo.cluster(signals, 10, peaks="histogram"))
    large, _ = Case((0, 6), (1, 1), (1, 1), n_atoms=9000).draw(0)
    large[200:400, 5:40] += 20
    yield "fitted on a sample", of_clustering(mo.cluster(large, 10))


def print_digests(data):
    import mda_onion as mo

    warnings.simplefilter("ignore")
    assert Path(mo.__file__).parent.parent.samefile(Path.cwd())
    print(json.dumps(dict([*trajectories(mo, data), *planted(mo)])))


def digests_of(checkout, data):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(checkout), str(ROOT / "tests")])}
    command = [sys.executable, Path(__file__).absolute(), "--digests", data]
    return json.loads(subprocess.check_output(command, cwd=checkout, env=environment))


def compare(commit):
    with tempfile.TemporaryDirectory() as folder:
        other, data = Path(folder, "other"), shutil.copytree(ROOT / "data", Path(folder, "data"))
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, other], check=True)
        subprocess.run(["git", "checkout", "--quiet", commit], cwd=other, check=True)
        ours, theirs = digests_of(ROOT.absolute(), data), digests_of(other, data)
    different = [name for name in ours if ours[name] != theirs[name]]
    print(f"{len(ours) - len(different)} of {len(ours)} are the same.", *different, sep="\n")
    return bool(different)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--digests", data]:
            print_digests(Path(data))
        case [commit]:
            sys.exit(compare(commit))
        case _:
            sys.exit(__doc__)
