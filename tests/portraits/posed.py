"""Portraits of labels that the test chooses."""

import numpy as np

import mda_onion as mo


def labelled(universe, classes, **options):
    """Class k becomes the label k + 1. `classes` may have a row for each frame."""
    n_frames = len(universe.trajectory)
    classes = np.broadcast_to(classes, (n_frames, np.shape(classes)[-1]))

    class Planted(mo.Descriptor):
        def compute(self, frame):
            return 10.0 * classes[universe.trajectory.frame]

    onion = mo.OnionAnalysis(universe, Planted(), delta_t=2, scan=False, **options).run()
    assert onion.results.clustering.n_states == len(np.unique(classes))
    return onion


def portraits(universe, classes=None, **options):
    classes = np.zeros(len(universe.atoms)) if classes is None else classes
    return labelled(universe, classes, **options).results.describe(universe)
