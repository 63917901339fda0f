"""Dask clusters for the tests, and signals that are large enough to be cut into parts."""

from contextlib import contextmanager

import numpy as np
import pytest

from mda_onion.results.data import data_of


@contextmanager
def dask_client(n_workers, **options):
    distributed = pytest.importorskip("distributed")
    options |= {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    options["scheduler_kwargs"] = {"dashboard": False}
    with (
        distributed.LocalCluster(n_workers=n_workers, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def large_signals(n_atoms=36_000):
    """Two common states, and a third in one atom that the sample leaves out."""
    signals = np.random.default_rng(0).standard_normal((1000, n_atoms), np.float32)
    signals[:, ::3] += 8
    signals[200:500, 20_002] += 30
    signals[-1] = signals[7:9, 5] = np.nan
    return signals


def numbers_of(fit):
    gaussians = [*fit.model.states, *(one.gaussian for one in fit.model.regions)]
    arrays = [
        fit.counts,
        fit.pairs,
        *(part for one in gaussians for part in (one.mean, one.covariance)),
    ]
    return [one.tobytes() for one in arrays], repr((fit.basins, fit.rejections))


def assert_same_scan(ours, theirs):
    fits = [list(map(numbers_of, data_of(one).scan.fits)) for one in (ours, theirs)]
    assert fits[0] == fits[1]
    assert ours.reason == theirs.reason
