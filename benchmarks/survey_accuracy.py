"""Survey each system in a folder with no option, and score the views against known classes.

A system is NAME.gro and NAME.xtc. NAME.npz holds `classes`, shape (n_frames, n_atoms), with -1 for
unsure. Without that file, or with
one class, the system is uniform and should have no view. The scripts in simulated/ make such
folders.
"""

import argparse
import shutil
import tempfile
import time
import warnings
from pathlib import Path

import MDAnalysis as mda
import numpy as np

import mda_onion as mo

CHANGES = ("scaled", "shuffled", "halved")


def recalls(labels, classes):
    """For each class, the share of its points in labels of which it has the largest share."""
    both = (labels >= 0) & (classes >= 0)
    shares = np.array(
        [
            np.bincount(labels[both & (classes == one)], minlength=labels.max() + 1)
            / max(1, np.count_nonzero(both & (classes == one)))
            for one in range(classes.max() + 1)
        ]
    )[:, 1:]
    return np.bincount(shares.argmax(axis=0), shares.max(axis=0), len(shares))


def changed(universe, classes, change):
    """A copy in memory: ten times as large, with its atoms in another order, or its second half."""
    order = np.arange(len(universe.atoms))
    if change == "shuffled":
        order = np.concatenate(
            [
                universe.residues[i].atoms.ix
                for i in np.random.default_rng(0).permutation(len(universe.residues))
            ]
        )
    first, scale = (
        (change == "halved") * len(universe.trajectory) // 2,
        10 if change == "scaled" else 1,
    )
    frames = [(ts.positions[order], ts.dimensions.copy()) for ts in universe.trajectory[first:]]
    positions, boxes = map(np.array, zip(*frames, strict=True))
    boxes[:, :3] *= scale
    copy = mda.Merge(universe.atoms[order]).load_new(scale * positions, dimensions=boxes)
    return copy, classes[first:, order]


def by_column(universe, results, classes):
    """A molecule has the class of whichever of its atoms has one."""
    if len(results.atom_indices) > len(np.unique(universe.atoms[results.atom_indices].resindices)):
        return classes[:, results.atom_indices]
    of_residue = np.full((len(universe.residues), len(classes)), -1, classes.dtype)
    np.maximum.at(of_residue, universe.atoms.resindices, classes.T)
    return of_residue[universe.atoms[results.atom_indices].resindices].T


def row(path, change, verbose):
    universe = mo.open_universe(path, path.with_suffix(".xtc"))
    known = dict(np.load(truth)) if (truth := path.with_suffix(".npz")).exists() else {}
    classes = known.get("classes", np.zeros((len(universe.trajectory), len(universe.atoms)), int))
    if change:
        universe, classes = changed(universe, classes, change)
    started = time.perf_counter()
    survey = mo.SurveyAnalysis(universe).run()
    cells = [path.stem, f"{time.perf_counter() - started:.0f} s"]
    for view in survey.results.views:
        found, own = view.results.clustering, by_column(universe, view.results, classes)
        title = next(one.title for one in survey.results.candidates if one.score == view.score)
        cells.append(f"{title}: {found.n_states} states, {found.n_basins} basins")
        if own.max() > 0:
            scores = (
                recalls(labels, own).round(2) for labels in (found.labels, found.basin_labels)
            )
            cells[-1] += ", {} {}".format(*scores)
    return " | ".join(cells + ["no view"] * (len(cells) == 2)) + f"\n{survey}\n" * verbose


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="by default, all the systems")
    parser.add_argument("--change", choices=CHANGES, help="what to do to each system first")
    parser.add_argument("--verbose", action="store_true", help="also print each summary")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("system | time | each view, with the share found of each class by states and by basins")
    for name in options.names or sorted(path.stem for path in options.folder.glob("*.gro")):
        with tempfile.TemporaryDirectory() as scratch:  # readers leave index files
            for source in options.folder.glob(f"{name}.*"):
                shutil.copyfile(source, Path(scratch) / source.name)
            print(row(Path(scratch) / f"{name}.gro", options.change, options.verbose), flush=True)
