"""What the readers of text trajectories share: each frame is a header and a row for each atom."""

from __future__ import annotations

from pathlib import Path
from typing import IO, Any

import numpy as np
from MDAnalysis import Universe
from MDAnalysis.coordinates.timestep import Timestep
from MDAnalysis.lib.util import store_init_arguments

from ..errors import TrajectoryWarning, warn
from ..spelling import option
from . import topologies
from .box_edges import dimensions_of, upright_turn
from .clock import usual_step
from .decoding import open_lines, warn_if_cut_archive
from .metadata import Metadata, named
from .own_reader import OwnReader
from .reading import UnreadableError
from .text_rows import MAX_LINE, Cut, Damage, Header, as_table, read_rows, vectors_of

MAX_TITLE_LINES = 50


class NoWholeFrameError(UnreadableError):
    """The file ends inside its first frame."""


class TextReader(OwnReader):
    """`stamps` holds the time or the step of each frame, and is None if the file has neither."""

    def _read_header(self, stream: IO[bytes]) -> Header:
        raise NotImplementedError

    def _is_title(self, line: bytes) -> bool:
        raise NotImplementedError

    def _clock(self, first: Header) -> tuple[float, str | None]:
        """What turns the file's times or steps into `ts.time`, and the unit of that."""
        raise NotImplementedError

    @store_init_arguments
    def __init__(self, filename: str | Path, **kwargs: Any) -> None:
        self._stream: IO[bytes] | None = None
        super().__init__(filename)
        self._offsets: list[int] = []
        try:
            times, steps = np.array(self._index(), float).T
            header, self.first_rows = self._parse(0)
        finally:
            self.close()
        self.n_atoms, self.n_frames = header.n_atoms, len(self._offsets)
        # A clock counts only if every frame has it.
        header.time = None if np.isnan(times).any() else header.time
        header.step = None if np.isnan(steps).any() else header.step
        self._time_scale, unit = self._clock(header)
        stamps = steps if header.time is None else times * self._time_scale
        self.stamps = None if np.isnan(stamps).any() else stamps
        self.ts = self._Timestep(self.n_atoms, dt=usual_step(self.stamps) or 1.0)
        self._read_frame(0)
        metadata = Metadata(header.pbc, unit, self.ts.data["origin"])
        self.filename: str = named(self.filename, metadata)

    def make_universe(self) -> Universe:
        return topologies.from_rows(self.first_rows)

    def follow(self, first: TextReader) -> None:
        """Be a later file of the same run. Sharing keeps a thousand files as small as one."""
        rows, self.first_rows = self.first_rows, first.first_rows
        try:
            self._require_same_atoms(rows)
        except Damage as damage:
            raise self._error(0, damage) from None
        self.ts = first.ts

    def _opened(self) -> IO[bytes]:
        if self._stream is None:
            self._stream = open_lines(Path(self.filename))
        return self._stream

    def close(self) -> None:
        if stream := getattr(self, "_stream", None):
            stream.close()
        self._stream = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_stream": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state

    def _index(self) -> list[tuple[float | None, int | None]]:
        """Note where each whole frame starts. Returns the time and the step of each."""
        stream, offsets = self._opened(), self._offsets
        start = self._after_title(stream)
        first: Header | None = None
        clocks: list[tuple[float | None, int | None]] = []
        while True:
            stream.seek(start)
            try:
                header = self._read_header(stream)
                first = first or header
                _require_same_layout(header, first)
                read_rows(stream, header)
            except Cut as cut:
                if not offsets:
                    raise NoWholeFrameError(self._error(0, cut)) from None
                cause, _, cure = str(cut).partition(". ")
                warn(
                    f"{self.filename}: frame {len(offsets)}, the last, {cause}. "
                    f"The frames before it are used.{cure and f' {cure}.'}",
                    TrajectoryWarning,
                )
                return clocks
            except Damage as damage:
                if offsets:  # a frame that lacks rows has swallowed this one's header
                    self._parse(len(offsets) - 1)
                raise self._error(len(offsets), damage) from None
            if header.pbc != first.pbc:
                first.pbc = header.pbc
                warn(
                    f"{self.filename}: the periodic directions change in frame {len(offsets)}. "
                    f"Those of the first frame are used for all, unless {option('pbc')} is given.",
                    TrajectoryWarning,
                )
            offsets.append(start)
            clocks.append((header.time, header.step))
            start = stream.tell()
            while (line := stream.readline(MAX_LINE)) and not line.strip(b" \t\r\n;,\x1a"):
                start = stream.tell()
            if not line:
                warn_if_cut_archive(stream, Path(self.filename))
                return clocks

    def _after_title(self, stream: IO[bytes]) -> int:
        for _ in range(MAX_TITLE_LINES):
            start, line = stream.tell(), stream.readline(MAX_LINE)
            n_numbers = sum(field[-1:].isdigit() for field in line.split())
            # Rows of numbers are no title: they are what is left of a frame.
            if not line or not self._is_title(line) or n_numbers >= max(3, len(line.split()) - 1):
                break
        return start

    def _error(self, frame: int, damage: Damage) -> ValueError:
        cure = "" if ". " in str(damage) else ". Correct the file, or write it again"
        return UnreadableError(f"{self.filename}: frame {frame} {damage}{cure}.")

    def _parse(self, frame: int) -> tuple[Header, np.ndarray]:
        stream = self._opened()
        stream.seek(self._offsets[frame])
        try:
            header = self._read_header(stream)
            table = as_table(read_rows(stream, header), header)
            self._require_same_atoms(table)
        except Damage as damage:
            raise self._error(frame, damage) from None
        return header, table

    def _require_same_atoms(self, table: np.ndarray) -> None:
        first = getattr(self, "first_rows", table)
        for key in ("id", "element", "type"):
            if key in (first.dtype.names or ()):
                if key not in (table.dtype.names or ()) or (table[key] != first[key]).any():
                    raise Damage(
                        f"has other atoms than the first frame (column {key}). "
                        "Write the same atoms in every frame, with their ids"
                    )
                return  # with ids, an atom may change its type

    def _read_frame(self, frame: int) -> Timestep:
        header, table = self._parse(frame)
        if frame in (0, self.n_frames - 1):
            self.close()  # a chain can have more files than may be open at once
        positions, velocities = (
            vectors_of(table, "x", "y", "z"),
            vectors_of(table, "vx", "vy", "vz"),
        )
        assert positions is not None
        ts, origin, turn = self.ts, header.origin, upright_turn(header.cell)
        if header.scaled:
            positions = positions @ header.cell + origin
        if turn is not None:
            positions, origin = positions @ turn, origin @ turn
            velocities = None if velocities is None else velocities @ turn
        ts.frame, ts.positions, ts.data["origin"] = frame, positions, origin
        ts.has_velocities = velocities is not None
        if velocities is not None:
            ts.velocities = velocities / self._time_scale
        ts.dimensions = None if header.cell is None else dimensions_of(header.cell)
        ts.data["time"] = float(frame if self.stamps is None else self.stamps[frame])
        if header.step is not None:
            ts.data["step"] = header.step
        return ts

    def _read_next_timestep(self, ts: Timestep | None = None) -> Timestep:
        if self.ts.frame + 1 >= self.n_frames:
            raise EOFError
        return self._read_frame(self.ts.frame + 1)

    def _reopen(self) -> None:
        self.ts.frame = -1


def _require_same_layout(header: Header, first: Header) -> None:
    if header.n_atoms != first.n_atoms:
        raise Damage(
            f"has {header.n_atoms:,} atoms, and the first has {first.n_atoms:,}. "
            "A signal follows one atom, so write the same atoms in every frame"
        )
    if (header.cell is None) != (first.cell is None):
        raise Damage("and the first differ in whether they have a Lattice")
    if ("z" in header.columns) != ("z" in first.columns):
        raise Damage("and the first differ in whether they have a z column")
