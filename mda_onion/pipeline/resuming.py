"""Taking signals from a store, once they are shown to be those that this run would compute."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from MDAnalysis.analysis.backends import BackendSerial
from MDAnalysis.coordinates.base import ProtoReader
from tqdm import tqdm

from ..errors import logging_warnings, note, option, warn
from ..io.reading import read_frame
from ..parallel import backends
from .frame_loop import checksums_of, chunk_length, read_by_workers, stream
from .signal_plan import FrameChecksums, SignalPlan, catch_up, difference, marks_of
from .signature import StoreSignature
from .store import Entry, Manifest, Piece, Store, Stored, signals_in

# A row, its frame, and what each chunk that needed this frame recorded of it.
Claim = tuple[int, int, list[FrameChecksums]]
# A row, its time, its marks, and the part of its frame that has changed.
Finding = tuple[int, float, FrameChecksums, str | None]
# Another processor or a newer library may round the same signal differently.
TOLERANCE = 1e-5
MISREAD = (
    " (if the files are the same, the earlier release misread them, and its signals are wrong)"
)


class Resumption:
    """Its steps are called in order."""

    def __init__(self, store: Store, reader: ProtoReader, frames: np.ndarray) -> None:
        self.store, self._reader, self._frames = store, reader, frames
        self._before = store.manifest()

    def settled(self, asked: SignalPlan, sampled: np.ndarray, notes: list[str]) -> SignalPlan:
        """With the store's own choices for "auto", which must hold as the trajectory grows."""
        before, reader, decided = self._before, self._reader, list[str]()
        if before and max(before.sampled) >= len(reader):
            raise self.store.refusal(f"a trajectory of more than these {len(reader):,} frames")
        sampled = np.array(before.sampled) if before else sampled
        plan = asked.settled(reader, self._frames, sampled, decided)
        if before and not before.recipe.has_settings_of(asked.descriptors, plan.descriptors):
            recorded = before.recipe.with_recorded_choices(asked.descriptors)
            decided = [
                f"The automatic settings are those of the store: {', '.join(before.recipe.calls)}."
            ]
            plan = asked.with_descriptors(recorded).settled(reader, self._frames, sampled, decided)
        recipe = StoreSignature.of(asked, plan)
        if before and (conflict := before.recipe.conflict(recipe, asked, plan)):
            raise self.store.refusal(conflict)
        notes += decided
        self._now = Manifest(recipe, sampled.tolist(), before.token if before else "")
        return plan

    def with_dimensions(self, plan: SignalPlan) -> SignalPlan:
        before, recipe = self._before and self._before.recipe, self._now.recipe
        known = before.n_dims if before and not before.doubt(recipe) else None
        self._plan = plan.with_dimensions(self._reader, self._frames, known)
        recipe.n_dims = [channel.n_dims for channel in self._plan.channels]
        return self._plan

    def finished(self, backend: backends.Backend, bar: dict[str, Any]) -> Iterator[Stored]:
        """The stored rows that this run can use, if they are whole. Every frame behind them is
        read again."""
        if not self._before:
            self.store.begin(self._now, keeps_chunks=False)
            return
        entries = [one for one in self.store.entries(self._before.token) if self._is_wanted(one)]
        found = self._checked(entries, backend, bar)
        doubt = self._before.recipe.doubt(self._now.recipe) or self._recomputed_differs(entries)
        self.store.begin(self._now, keeps_chunks=not doubt)
        if doubt:
            note(message := f"The signals in {self.store.folder} are computed again, as {doubt}.")
            with logging_warnings([]):  # it casts no doubt on the result
                warn(message)
            return
        for entry in entries:
            needed = range(entry.start, entry.start + len(entry.frames))
            n_known = next((i for i, row in enumerate(needed) if row not in found), len(needed))
            if rows := needed[: max(0, n_known - self._plan.lag)]:
                times, marks = zip(*(found[row] for row in rows), strict=True)
                piece = Piece(entry.path, entry.start, len(rows))
                yield Stored(entry.start, [piece], np.array(times), checksums_of(marks))

    def _is_wanted(self, entry: Entry) -> bool:
        ours = self._frames[entry.start : entry.start + len(entry.frames)]
        if not np.array_equal(entry.frames[: len(ours)], ours):
            raise self.store.refusal(f"other frames (see {option('start')} and {option('step')})")
        return len(ours) == len(entry.frames)

    def _checked(
        self, entries: list[Entry], backend: backends.Backend, bar: dict[str, Any]
    ) -> dict[int, tuple[float, FrameChecksums]]:
        """The time and the marks of each row that the store vouches for."""
        recorded: dict[int, list[FrameChecksums]] = defaultdict(list)
        for entry in entries:
            for row, marks in enumerate(entry.marks, entry.start):
                recorded[row] += [marks] * bool(marks)
        rows = range(max(recorded, default=-1) + 1)
        rows_read = [row for row in rows if recorded[row] or self._reader.transformations]
        claims = [(row, int(self._frames[row]), recorded[row]) for row in rows_read]
        found, bar = (
            {},
            {"unit": " frames", **bar, "desc": "Checking the store", "total": len(claims)},
        )
        with tqdm(**bar) as progress:
            for row, time, marks, changed in self._findings(claims, backend):
                if changed:
                    what = f"another trajectory: frame {self._frames[row]} differs in its {changed}"
                    is_old = self._before and self._before.recipe.asked is None
                    raise self.store.refusal(what + MISREAD * bool(is_old))
                if recorded[row]:
                    found[row] = time, marks
                progress.update()
        return found

    def _findings(self, claims: list[Claim], backend: backends.Backend) -> Iterator[Finding]:
        if isinstance(backend, BackendSerial):
            catch_up(self._reader, [])
            yield from _findings(self._reader, claims)
            return
        length = chunk_length(self._plan, max(1, len(claims)), None, backend.n_workers)
        parts = (claims[start : start + length] for start in range(0, len(claims), length))
        work = (([frame for _, frame, _ in part], (part,)) for part in parts)
        for findings in read_by_workers(backend, _listed_findings, self._reader, work):
            yield from findings

    def _recomputed_differs(self, entries: list[Entry]) -> str | None:
        """After an upgrade, the first and the last stored rows show whether the signals changed."""
        assert self._before
        if self._before.recipe.own_code in (None, self._now.recipe.own_code):
            return None  # a test holds every release to the signals of format 1
        for entry in entries[:: max(1, len(entries) - 1)]:
            if (stored := signals_in(entry.path, self._plan.row_shape)) is not None:
                rows = [range(entry.start, entry.start + 1)]
                [now] = stream(self._reader, self._plan, self._frames, rows)
                if not np.allclose(now.signals, stored[:1], TOLERANCE, TOLERANCE, equal_nan=True):
                    return "this release of mda-onion gives other values"
        return None


def _findings(reader: ProtoReader, claims: Iterable[Claim]) -> Iterator[Finding]:
    for row, frame, recorded in claims:
        ts = read_frame(reader, frame)
        yield row, ts.time, (marks := marks_of(ts)), difference(ts, marks, recorded)


def _listed_findings(reader: ProtoReader, claims: list[Claim]) -> list[Finding]:
    return list(_findings(reader, claims))
