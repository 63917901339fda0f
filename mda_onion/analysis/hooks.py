"""Calling a subclass's `_prepare` and `_single_frame`, as MDAnalysis documents them.

Our own pass reads ahead, skips what a store holds and may never meet a Universe. So a subclass
that wants to see each frame gets a pass of its own, which is that of MDAnalysis.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from MDAnalysis.analysis.base import AnalysisBase, Results

from ..io.mdanalysis_internals import prepare_sliced_trajectory, run_frame_hooks
from ..parallel.backends import Backend
from ..parallel.executor import Executor


class HookedAnalysis(AnalysisBase):
    """An `AnalysisBase` that has a `run` of its own, and still calls a subclass's hooks."""

    def _single_frame(self) -> None:
        """Do nothing. It is here so that a subclass can call `super()._single_frame()`."""

    def _call_frame_hooks(self, frames: np.ndarray, backend: Backend, n_parts: int | None) -> None:
        """Call `_prepare`, and `_single_frame` at each of `frames` if a subclass defines it."""
        if not self._overrides("_single_frame"):
            self._call_prepare(frames)
            return
        rows_and_frames = np.column_stack([np.arange(len(frames)), frames])
        # Without an aggregator, nothing says how the workers' results would be joined.
        if not backend.has_workers or not self._overrides("_get_aggregator"):
            run_frame_hooks(self, rows_and_frames)
            return

        n_parts = min(len(frames), n_parts or backend.n_workers)
        task_arguments = ((part,) for part in np.array_split(rows_and_frames, n_parts))
        # The workers get the analysis as it is before `_prepare`.
        outputs = Executor(backend).map_unordered(self._run_hooks_on_part, task_arguments)
        self._call_prepare(frames)  # here too, as `_conclude` may need what it sets
        results_by_first_row = dict(outputs)
        in_order = [Results(results_by_first_row[row]) for row in sorted(results_by_first_row)]
        self.results.update(self._get_aggregator().merge(in_order))

    def _overrides(self, hook: str) -> bool:
        """Return whether a subclass, or this very object, has its own version of a hook."""
        method = getattr(self, hook)
        function = getattr(method, "__func__", method)
        return function is not getattr(HookedAnalysis, hook)

    def _call_prepare(self, frames: np.ndarray) -> None:
        """Call `_prepare` in this process, after setting what MDAnalysis sets before it."""
        prepare_sliced_trajectory(self, frames)
        self.frames = frames.copy()
        self._prepare()

    def _run_hooks_on_part(self, rows_and_frames: np.ndarray) -> tuple[int, dict[str, Any]]:
        """On a worker, run the hooks on some frames. Return their first row, and the results."""
        run_frame_hooks(self, rows_and_frames)
        first_row = int(rows_and_frames[0, 0])
        return first_row, dict(self.results)
