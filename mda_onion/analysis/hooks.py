"""Calling a subclass's `_prepare` and `_single_frame`, as MDAnalysis documents them.

Our own pass reads ahead, skips what a store holds and may never meet a Universe. So a subclass
that wants to see each frame gets a pass of its own, which is that of MDAnalysis.
"""

from __future__ import annotations

from typing import Any

import cloudpickle
import numpy as np
from MDAnalysis.analysis.backends import BackendSerial
from MDAnalysis.analysis.base import AnalysisBase, Results

from ..parallel import backends


class HookedAnalysis(AnalysisBase):
    def _single_frame(self) -> None:
        """Nothing, so that a subclass can call `super()._single_frame()`."""

    def _defines(self, hook: str) -> bool:
        method = getattr(self, hook)
        return getattr(method, "__func__", method) is not getattr(HookedAnalysis, hook)

    def _call_frame_hooks(
        self, frames: np.ndarray, backend: backends.Backend, n_parts: int | None
    ) -> None:
        indexed = np.column_stack([np.arange(len(frames)), frames])
        if not self._defines("_single_frame"):
            self._prepare_here(frames)
        # Without an aggregator, nothing says how the workers' results would be joined.
        elif isinstance(backend, BackendSerial) or not self._defines("_get_aggregator"):
            self._compute(indexed, verbose=False)
        else:
            job = cloudpickle.dumps(self._results_of_part)
            self._prepare_here(frames)  # `_conclude` may need what it sets
            parts = np.array_split(indexed, min(len(frames), n_parts or backend.n_workers))
            found = dict(backend.results(job, ((part,) for part in parts)))
            in_order = [Results(found[first]) for first in sorted(found)]
            self.results.update(self._get_aggregator().merge(in_order))

    def _prepare_here(self, frames: np.ndarray) -> None:
        self._prepare_sliced_trajectory(frames)
        self.frames = frames.copy()
        self._prepare()

    def _results_of_part(self, indexed: np.ndarray) -> tuple[int, dict[str, Any]]:
        """Runs on a worker. The number is the part's first row."""
        return int(indexed[0, 0]), dict(self._compute(indexed, verbose=False).results)
