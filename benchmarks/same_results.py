"""Check that this checkout gives the same results as another commit, bit for bit.

    python benchmarks/same_results.py COMMIT
    python benchmarks/same_results.py COMMIT --save old.json
    python benchmarks/same_results.py --against old.json --only survey portraits

It uses only the public interface and the command line, so it runs on any commit. It compares
numbers, printed text, warnings and files, but not the look of figures. Run both sides on one
machine, because the last bit of a sum can depend on the processor.
"""

import argparse
import dataclasses
import difflib
import gzip
import hashlib
import io
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Mapping
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import h5py
import numpy as np
from common import ROOT, checkout_of

import mda_onion as mo

# Longer arrays and files are recorded as a digest.
MAX_LISTED_VALUES = 12
MAX_LISTED_BYTES = 30_000
MAX_SHOWN_LINES = 8


# Each section yields pairs of a name and a value, which is recorded as text.


def tutorials():
    """The signals, labels and printed tables of the demo and the tutorials."""
    water = open_system("ice_water")
    both = [mo.LENS(10.0), mo.TimeSOAP(10.0)]
    analyses = {
        "demo": mo.OnionAnalysis(water, mo.LENS(10.0), select="name OW"),
        "ice and water": mo.OnionAnalysis(water, mo.LENS(10.0), delta_t=4),
        "with tSOAP": mo.OnionAnalysis(
            water, both, smooth=8, delta_t=10, scan=False, covariance="full"
        ),
        "freezing": mo.OnionAnalysis(
            open_system("freezing"), mo.TimeSOAP(10.0, lag=2), smooth=10, delta_t=11
        ),
        "copper": mo.OnionAnalysis(
            open_system("copper"), mo.LENS(6.0), smooth=10, delta_t=12, n_std=3.2
        ),
        "rollers": analysis_of_rollers(),
    }
    for name, analysis in analyses.items():
        yield name, analysis.run().results
    yield "langevin", mo.scan_delta_t(np.load("data/langevin.npy"))


def planted():
    """The clustering of signals with known states, with each kind of window and peak."""
    from planted import BASIC, HARDER, Case

    for name, case in (BASIC | HARDER).items():
        signals, _ = case.draw(0)
        yield f"{name}: fixed", mo.scan_delta_t(signals, [2, 5, 10, 20])
        yield f"{name}: sliding", mo.cluster(signals, 10, windows="sliding")
        if signals.shape[2] <= 2:
            yield f"{name}: histogram", mo.cluster(signals, 10, peaks="histogram")
    large, _ = Case((0, 6), (1, 1), (1, 1), n_atoms=9000).draw(0)
    large[200:400, 5:40] += 20
    yield "fitted on a sample", mo.cluster(large, 10)


def descriptors():
    """Every built-in descriptor, on atoms, molecules, a plane and a triclinic box."""
    water = open_system("ice_water")
    membrane = open_system("membrane")
    triclinic = triclinic_gas()
    systems = {
        "water": (water, {}),
        "open water": (water, {"pbc": False}),
        "lipids": (membrane, {"compound": "residues"}),
        "triclinic": (triclinic, {}),
        "rollers": (mo.open_universe("data/rollers.csv.gz"), {}),
    }
    for name, (universe, options) in systems.items():
        for descriptor in common_descriptors():
            yield f"{name}: {descriptor!r}", signals_of(universe, descriptor, **options)

    for descriptor in descriptors_with_environment("name T1 T2"):
        yield f"heads: {descriptor!r}", signals_of(membrane, descriptor, select="name HEAD")
    for compound in ("atoms", "residues"):
        composition = mo.Composition("resname UNS")
        yield f"{compound}: composition", signals_of(membrane, composition, compound=compound)
    yield "smoothed", signals_of(water, [mo.LENS(6.0), mo.Tetrahedral()], smooth=3)

    write_dump(triclinic, Path("gas.lammpstrj"))
    dump = mo.open_universe("gas.lammpstrj")
    yield "column", signals_of(dump, mo.Column("c_height"))
    yield "stored velocities", signals_of(dump, mo.VelocityAlignment(5.0))


def kinetics():
    """Transitions, residence times, events, the bootstrap and the other statistics."""
    signals = signals_of(open_system("ice_water"), mo.LENS(10.0), stop=120)["signals"]
    cases = {
        "fixed": (signals, {}),
        "sliding": (signals[:, ::4], {"windows": "sliding"}),
        "two runs": ([signals[:70, ::3], signals[70:, ::2]], {}),
        "two particles": (np.load("data/langevin.npy"), {"covariance": "full"}),
    }
    for name, (values, options) in cases.items():
        clustering = mo.cluster(values, 4, **options)
        yield f"{name}: clustering", clustering
        yield f"{name}: populations", clustering.populations()
        yield f"{name}: predict", clustering.predict(values)
        yield f"{name}: transitions", clustering.transitions()
        yield f"{name}: bridged transitions", clustering.transitions(7, bridge=True, max_gap=9)
        yield f"{name}: residence times", clustering.residence_times()
        yield f"{name}: events", clustering.events()
        yield f"{name}: unbridged events", clustering.events(bridge=False)
        yield f"{name}: mean windows", mo.mean_windows(values, clustering)
        yield f"{name}: information gain", mo.information_gain(values, clustering)
        intervals = mo.bootstrap(values, clustering, n_resamples=6, seed=1)
        yield f"{name}: bootstrap", [intervals, repr(intervals)]
    yield "lifetimes", mo.scan_delta_t(signals, [2, 4, 8, 16]).lifetimes()


def portraits():
    """What the states and the basins are, in a bulk, a slab, a cluster, a sheet and a plane."""
    options = {"delta_t": 5, "scan": False}
    gold = mo.open_universe("data/gold.gro", "data/gold_600K.xtc")
    analyses = {
        "water": mo.OnionAnalysis(open_system("ice_water"), mo.LENS(10.0), **options),
        "freezing": mo.OnionAnalysis(open_system("freezing"), mo.Steinhardt(k=4), **options),
        "copper": mo.OnionAnalysis(open_system("copper"), mo.Steinhardt(averaged=True), **options),
        "gold": mo.OnionAnalysis(gold, mo.CoordinationNumber(), smooth=3, **options),
        "membrane": mo.OnionAnalysis(
            open_system("membrane"), mo.Composition("resname UNS"), compound="residues", **options
        ),
        "rollers": analysis_of_rollers(),
    }
    for name, analysis in analyses.items():
        results = analysis.run(stop=200).results
        for kind, basins in (("states", False), ("basins", True)):
            by_label = results.describe(basins=basins)
            yield f"{name}: {kind}", by_label
            yield f"{name}: {kind} printed", repr(by_label)
        results.save(f"{name}.h5")
        yield f"{name}: file", Path(f"{name}.h5")
        yield f"{name}: report", mo.plots.report(results, f"{name}.html")


def exports():
    """Every format, with and without its options."""
    membrane = open_system("membrane")
    composition = mo.Composition("resname UNS")
    analyses = {
        "lipids": mo.OnionAnalysis(membrane, composition, compound="residues", delta_t=3),
        "triclinic": mo.OnionAnalysis(triclinic_gas(), [mo.LENS(5.0), mo.LocalDensity()]),
        "rollers": analysis_of_rollers(),
    }
    endings = ["extxyz", "lammpstrj", "tcl", "pdb", "pml", "ndx", "csv", "npy", "extxyz.gz"]
    choices = {
        "plain": {},
        "signals": {"signals": True, "step": 5},
        "basins": {"basins": True, "start": 2, "stop": 9},
        "some": {"states": [1], "frames": [3, 7], "select": "index 0:99"},
    }
    for name, analysis in analyses.items():
        results = analysis.run(stop=20).results
        results.rename({1: "first one"})
        for ending in endings:
            for choice, options in choices.items():
                path = Path(f"{name}-{choice}.{ending}")
                yield path.name, value_or_refusal(results.write, path, **options)


def commands():
    """What each command prints and writes, but for the survey."""
    water = "data/ice_water.gro data/ice_water.xtc"
    membrane = "data/membrane.gro data/membrane.xtc"
    gold = "data/gold.gro data/gold_{0}K.xtc --export none --out gold-{0}"
    runs = {
        "water": f"run {water} --r-cut 10 --stop 100 --bootstrap 4 --name 1=ice --out water",
        "again": "cluster water/result.h5 --delta-t 6 --windows sliding --export csv --out again",
        "lipids": f"run {membrane} --compound residues --descriptor lens:lag=2 --descriptor "
        "local-density:average_k=6 --smooth 3 --scan 4,8 --step 2 --export ndx,pml --out lipids",
        "langevin": "cluster data/langevin.npy --axes frame,atom,dimension --dt 2 --out langevin",
        "gold-300": f"run {gold.format(300)} --descriptor steinhardt --smooth 3",
        "gold-800": f"run {gold.format(800)} --like gold-300",
        "compared": "compare gold-300 gold-800 --titles 300,800 --out compared",
    }
    for folder, line in runs.items():
        yield line, run_command(f"{line} --quiet")
        yield from files_in(folder)

    Path("later").mkdir()
    for line in [
        "info water/result.h5 --rejected",
        "info lipids/result.h5",
        "info langevin/result.h5",
        "export water/result.h5 later/a.pdb later/b.dump --step 20 --basins",
        "report lipids/result.h5 --name 1=mixed --out later/report.html",
        f"run {water} --out water",
        f"run {water} --descriptor lenz --out refused",
        f"run {water} --r-cut 100 --out refused",
        "--help",
    ]:
        yield line, run_command(line)
    yield from files_in("later")
    for command in ("demo", "survey", "run", "cluster", "compare", "export", "report", "info"):
        yield f"{command} --help", run_command(f"{command} --help")


def survey():
    """Every candidate, verdict and view, on systems with different outcomes."""
    gold = mo.open_universe("data/gold.gro", "data/gold_300K.xtc")
    molten = mo.open_universe("data/gold.gro", "data/gold_1000K.xtc")
    systems = {
        "membrane": (open_system("membrane"), {}),
        "freezing": (open_system("freezing"), {"stop": 240, "step": 2}),
        "copper": (open_system("copper"), {"stop": 100}),
        "gold": (gold, {}),
        "molten gold": (molten, {}),
        "rollers": (mo.open_universe("data/rollers.csv.gz"), {"stop": 100}),
        "gas": (triclinic_gas(), {}),
    }
    for name, (universe, frames) in systems.items():
        analysis = mo.SurveyAnalysis(universe).run(**frames)
        yield f"{name}: text", [analysis.results.summary, repr(analysis)]
        yield f"{name}: candidates", analysis.results.candidates
        yield f"{name}: views", analysis.results.views

    water = "data/ice_water.gro data/ice_water.xtc"
    line = f"survey {water} --stop 100 --also coordination-number --out survey --quiet"
    yield line, run_command(line)
    yield from files_in("survey")


SECTIONS = {
    section.__name__: section
    for section in (tutorials, planted, descriptors, kinetics, portraits, exports, commands, survey)
}


# What the sections are made of.


def open_system(name):
    return mo.open_universe(f"data/{name}.gro", f"data/{name}.xtc")


def triclinic_gas():
    """Return 400 random walkers in a slanted box. Some of them start outside it."""
    random = np.random.default_rng(0)
    starts = random.uniform(0, 24, (400, 3))
    moves = random.normal(0, 0.3, (40, 400, 3))
    return mo.open_universe(starts + moves.cumsum(axis=0), box=[22, 23, 24, 70, 80, 65], dt=2.0)


def write_dump(universe, path):
    """Write the positions as a LAMMPS dump, with velocities and one further column."""
    with path.open("w") as file:
        for ts in universe.trajectory:
            ids = np.arange(1, ts.n_atoms + 1)
            table = np.column_stack([ids, ts.positions, np.sin(ts.positions), ts.positions[:, 2]])
            file.write(f"ITEM: TIMESTEP\n{100 * ts.frame}\nITEM: NUMBER OF ATOMS\n{ts.n_atoms}\n")
            file.write("ITEM: BOX BOUNDS pp pp ff\n0 24\n0 24\n-10 34\n")
            file.write("ITEM: ATOMS id x y z vx vy vz c_height\n")
            np.savetxt(file, table, fmt="%.6g")


def analysis_of_rollers():
    universe = mo.open_universe("data/rollers.csv.gz")
    signals = [mo.NeighborDistance(), mo.VelocityAlignment(15.0)]
    return mo.OnionAnalysis(universe, signals, smooth=2, delta_t=5, min_population=0.02)


def common_descriptors():
    small_basis = {"n_max": 4, "l_max": 3}
    return [
        mo.LENS(),
        mo.LENS(lag=3, method="freud"),
        mo.TimeSOAP(**small_basis),
        mo.TimeSOAP(lag=2, species="one", sigma=0.7, **small_basis),
        mo.SOAPComponents(n_components=2, **small_basis),
        mo.SOAPComponents(reduction="tica", **small_basis),
        mo.CoordinationNumber(),
        mo.Displacement(),
        mo.Displacement(lag=2, subtract_drift=True),
        mo.Hexatic(),
        mo.Hexatic(plane="xy"),
        mo.LocalDensity(),
        mo.NeighborDistance(3),
        mo.NeighborDistance(3, method="freud"),
        mo.Steinhardt(),
        mo.Steinhardt(averaged=True),
        mo.Steinhardt(degree=4, k=12),
        mo.Tetrahedral(),
        mo.VelocityAlignment(),
        mo.SpatialAverage(mo.LENS()),
        mo.SpatialAverage(mo.LocalDensity(), k=6),
    ]


def descriptors_with_environment(selection):
    among = {"environment": selection}
    return [
        mo.LENS(15.0, **among),
        mo.TimeSOAP(15.0, n_max=4, l_max=3, **among),
        mo.SOAPComponents(15.0, n_max=4, l_max=3, **among),
        mo.Composition("resname UNS", **among),
        mo.CoordinationNumber(**among),
        mo.Hexatic(plane="xy", **among),
        mo.LocalDensity(**among),
        mo.NeighborDistance(**among),
        mo.Steinhardt(15.0, **among),
        mo.Tetrahedral(**among),
        mo.VelocityAlignment(15.0, **among),
        mo.SpatialAverage(mo.CoordinationNumber(15.0, **among), 20.0),
    ]


def signals_of(universe, descriptor, stop=8, **options):
    def compute():
        return dict(mo.SignalAnalysis(universe, descriptor, **options).run(stop=stop).results)

    return value_or_refusal(compute)


def value_or_refusal(function, *arguments, **options):
    """Not every option suits every system, and the refusal must stay the same too."""
    try:
        return function(*arguments, **options)
    except ValueError as error:
        return f"Refused: {error}"


def run_command(line):
    """Return what `mda-onion LINE` prints. It runs in this process, to save the imports."""
    printed = io.StringIO()
    sys.argv = ["mda-onion", *shlex.split(line)]
    with redirect_stdout(printed), redirect_stderr(printed):
        try:
            runpy.run_module("mda_onion", run_name="__main__")
        except SystemExit as ending:
            print(f"Exit status {ending.code}")
    # The size of a report depends on its figures.
    return re.sub(r"(\.html) +[\d.,]+ \w+  ", r"\1 SIZE  ", printed.getvalue())


def files_in(folder):
    paths = sorted(path for path in Path(folder).rglob("*") if path.is_file())
    yield f"files in {folder}", [str(path) for path in paths]
    for path in paths:
        yield str(path), path


# Values as text, in which equal text means equal bits.


def lines_of(value, name=""):
    """Yield a line for each number, array or line of text in the value, with its place there."""
    parts = parts_of(value)
    if parts:
        for key, part in parts.items():
            yield from lines_of(part, f"{name}/{key}")
    elif isinstance(value, np.ndarray | np.generic):
        yield f"{name}: {array_as_text(value)}"
    elif isinstance(value, str):
        for line in value.split("\n"):
            yield f"{name}: {line}"
    else:
        yield f"{name}: {value!r}"


def parts_of(value):
    """Return the public parts of a value by name, or None if it has no parts."""
    if isinstance(value, mo.OnionResults):
        return dict(value) | printed_forms(value)
    if isinstance(value, mo.Clustering):
        names = ["states", "labels", "basin_labels", "thresholds", "unclassified", "delta_t"]
        return attributes(value, names) | printed_forms(value)
    if isinstance(value, mo.Scan):
        names = ["delta_t", "n_states", "unclassified", "recommended", "reason"]
        clusterings = {f"at {delta_t}": value.at(delta_t) for delta_t in value.delta_t}
        return attributes(value, names) | printed_forms(value) | clusterings
    if isinstance(value, mo.State):
        names = ["label", "name", "mean", "covariance", "n_std", "population", "persistence"]
        return attributes(value, [*names, "basin"])
    if isinstance(value, mo.Portrait | mo.View):
        return attributes(value, [field.name for field in dataclasses.fields(value)])
    if isinstance(value, Path):
        return {value.name: contents_of(value)}
    if isinstance(value, Mapping):
        return value
    if hasattr(value, "_asdict"):
        return value._asdict()
    if isinstance(value, list | tuple):
        return dict(enumerate(value))
    return None


def attributes(value, names):
    return {name: getattr(value, name) for name in names}


def printed_forms(value):
    return {"printed": repr(value), "in a notebook": value._repr_html_()}


def digest(data):
    return hashlib.sha256(data).hexdigest()[:20]


def array_as_text(array):
    values = array.tolist() if array.size <= MAX_LISTED_VALUES else digest(array.tobytes())
    return f"{array.dtype} {array.shape} {values}"


def without_folder(data):
    """Each run has a scratch folder of another name."""
    return data.replace(os.fsencode(Path.cwd()), b"FOLDER")


def contents_of(path):
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return contents_of_group(file)
    if path.suffix == ".html":
        return page_without_figures(path.read_text("utf-8"))
    data = path.read_bytes()
    if path.suffix == ".gz":
        data = gzip.decompress(data)  # its header has the time
    if path.suffix == ".dcd":
        data = re.sub(rb"Created [^\0]*", b"", data, count=1)
    data = without_folder(data)
    if len(data) <= MAX_LISTED_BYTES and b"\0" not in data:
        return data.decode()
    return f"{len(data)} bytes, {digest(data)}"


def contents_of_group(group):
    contents = {"attributes": dict(group.attrs)}
    for name, member in group.items():
        if isinstance(member, h5py.Group):
            contents[name] = contents_of_group(member)
        elif member.dtype.kind == "S":
            # Most of these are JSON. A line for each key shows where a difference is.
            contents[name] = member[0].decode().replace(', "', ',\n"')
        else:
            contents[name] = member[()]
    return contents


def page_without_figures(html):
    """Return the page's markup without its pictures, style and code, and with a tag to a line."""
    html = re.sub(r"<style>.*?</style>|<script>.*?</script>|<svg.*?</svg>", "", html, flags=re.S)
    html = re.sub(r' src="data:[^"]*"', "", html)
    viewer_data = r'(?<=<script type="application/json">).*?(?=</script>)'
    html = re.sub(viewer_data, lambda match: digest(match[0].encode()), html)
    return html.replace("><", ">\n<")


# Recording a checkout, and comparing two records.


def record_section(name):
    """Return the text of each value that the section yields, with the warnings that it gave."""
    record = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(ROOT / "data", "data")  # MDAnalysis writes beside a trajectory
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", mo.OnionWarning)
            for key, value in SECTIONS[name]():
                lines = list(lines_of(value))
                lines += [f"Warning: {warning.message}" for warning in caught]
                caught.clear()
                assert key not in record, key
                record[key] = without_folder("\n".join(lines).encode()).decode()
    return record


def record_this_process(names, path):
    assert Path(mo.__file__).parent.parent.samefile(Path.cwd())
    records = {}
    for name in names:
        started = time.process_time()
        records[name] = record_section(name)
        print(f"  {name}: {time.process_time() - started:.0f} s", flush=True)
    path.write_text(json.dumps(records))


def record_checkout(checkout, names):
    """Run the sections in a process that imports the package from the checkout."""
    print(f"Running {checkout}", flush=True)
    search_path = os.pathsep.join([str(checkout), str(ROOT / "tests")])
    environment = os.environ | {"PYTHONPATH": search_path, "COLUMNS": "100"}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "record.json")
        command = [sys.executable, Path(__file__).absolute(), "--record", path, "--only", *names]
        if subprocess.run(command, cwd=checkout, env=environment, check=False).returncode:
            sys.exit(f"{checkout} failed.")
        return json.loads(path.read_text())


def show_difference(old, new):
    difference = difflib.unified_diff(old.split("\n"), new.split("\n"), n=0, lineterm="")
    lines = [line for line in list(difference)[2:] if not line.startswith("@@")]
    for sign in "-+":
        with_sign = [line for line in lines if line.startswith(sign)]
        for line in with_sign[: MAX_SHOWN_LINES // 2]:
            print(f"    {line[:1000]}")


def count_differences(old_records, new_records):
    """Print what differs, with - for the old lines and + for the new."""
    total = 0
    for section, new in new_records.items():
        old = old_records[section]
        keys = list(old | new)
        different = [key for key in keys if old.get(key) != new.get(key)]
        print(f"{section}: {len(keys) - len(different)} of {len(keys)} are the same.")
        for key in different:
            print(f"  {key}")
            show_difference(old.get(key, "(missing)"), new.get(key, "(missing)"))
        total += len(different)
    return total


def parse_options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "commit",
        nargs="?",
        help="a commit, or the path of a checkout. With --save or --against, it is run in place "
        "of this checkout",
    )
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--save", type=Path, metavar="FILE", help="keep the results in this file")
    parser.add_argument("--against", type=Path, metavar="FILE", help="compare with saved results")
    parser.add_argument("--record", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not (options.commit or options.save or options.against or options.record):
        parser.error("give a commit, --save or --against")
    return options


def main():
    options = parse_options()
    if options.record:
        record_this_process(options.only, options.record)
        return

    old = None
    if options.against:
        old = json.loads(options.against.read_text())
        missing = [name for name in options.only if name not in old]
        if missing:
            sys.exit(f"{options.against} lacks {', '.join(missing)}. Choose others with --only.")

    with checkout_of(options.commit or ROOT) as checkout:
        new = record_checkout(checkout, options.only)
    if options.save:
        options.save.write_text(json.dumps(new, indent=1))
    elif not options.against:
        old = new
        new = record_checkout(ROOT, options.only)
    if old and count_differences(old, new):
        sys.exit(1)


if __name__ == "__main__":
    main()
