"""The table of planted cases in docs/method.md."""

import subprocess
import sys

import numpy as np
from common import HERE, main, peer

from mda_onion import cluster

sys.path.append(str(HERE.parent / "tests"))
from planted import BASIC, HARDER, agreement

DELTA_T, SEEDS, COMPARED = (2, 5, 10, 20), range(20), 10
PATIENCE = 60


def theirs(options, signals, truth):
    path = options.folder / "signals.npy"
    np.save(path, signals)
    try:
        n_states = peer(options, "labels", path, COMPARED, timeout=PATIENCE)
    except subprocess.CalledProcessError:
        return "error"
    except subprocess.TimeoutExpired:
        return f"over {PATIENCE} s"
    return f"{n_states} ({agreement(truth, np.load(path)):.2f})"


def planted(options):
    """| Case | States | Right, of 80 | Worst ARI | mda-onion | tropea-clustering |"""
    print("|---" * 6 + "|")
    for name, case in (BASIC | HARDER).items():
        right, worst = 0, 1.0
        for seed in SEEDS:
            signals, truth = case.draw(seed)
            for delta_t in DELTA_T:
                found = cluster(signals, delta_t)
                right += found.n_states == case.n_states
                score = agreement(truth, found.labels) if delta_t > 2 else 1
                worst = min(worst, score)
                if (seed, delta_t) == (0, COMPARED):
                    both = f"{found.n_states} ({score:.2f}) | {theirs(options, signals, truth)}"
        print(f"| {name} | {case.n_states} | {right} | {worst:.2f} | {both} |", flush=True)


if __name__ == "__main__":
    main([planted])
