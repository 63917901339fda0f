"""What the readers of text trajectories share: finding the frames among the lines."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

from .block_reader import BlockReader
from .blocks import Block, Header, Table
from .decoding import open_lines, warn_if_cut_archive
from .text_rows import MAX_LINE, as_table, fixed_column, fixed_table, read_rows, text_column

MAX_TITLE_LINES = 50


class TextReader(BlockReader):
    """A subclass defines `_read_header`, or `_read_lines` if a frame is more than that and rows."""

    _stream: IO[bytes] | None = None
    # Of the frame being read: the last header up to it that inherits nothing, and where that is.
    _inherited: Header | None = None
    _inherited_from: int | None = None

    def _read_header(self, stream: IO[bytes]) -> Header:
        raise NotImplementedError

    def _read_lines(self, stream: IO[bytes]) -> tuple[Header, list[bytes]]:
        header = self._read_header(stream)
        return header, read_rows(stream, header)

    def _table(self, header: Header, rows: list[bytes]) -> Table:
        return fixed_table(rows, header) if header.spans else as_table(rows, header)

    def _is_title(self, line: bytes) -> bool:
        """Whether a line before the first frame is to be passed over."""
        return False

    def _is_filler(self, line: bytes) -> bool:
        """Whether a line after a frame is to be passed over."""
        return not line.strip(b" \t\r\n;,\x1a")

    def _open(self, path: Path) -> IO[bytes]:
        return open_lines(path)

    def _opened(self) -> IO[bytes]:
        if self._stream is None:
            self._stream = self._open(Path(self.filename))
        return self._stream

    def close(self) -> None:
        if self._stream:
            self._stream.close()
        self._stream = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_stream": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state

    def _headers(self) -> Iterator[Header]:
        stream = self._opened()
        # Where each frame starts, and where the one starts that it inherits from.
        self._offsets: list[tuple[int, int | None]] = []
        start: int | None = self._after_title(stream)
        while start is not None:
            header, _ = self._lines_at(start)
            self._offsets.append((start, self._inherited_from if header.inherits else None))
            start = self._next_start(stream)
            yield header
        warn_if_cut_archive(stream, Path(self.filename))

    def _next_start(self, stream: IO[bytes]) -> int | None:
        start = stream.tell()
        while (line := stream.readline(MAX_LINE)) and self._is_filler(line):
            start = stream.tell()
        return start if line else None

    def _after_title(self, stream: IO[bytes]) -> int:
        for _ in range(MAX_TITLE_LINES):
            start, line = stream.tell(), stream.readline(MAX_LINE)
            n_numbers = sum(field[-1:].isdigit() for field in line.split())
            # Rows of numbers are no title: they are what is left of a frame.
            if not line or not self._is_title(line) or n_numbers >= max(3, len(line.split()) - 1):
                break
        return start

    def _lines_at(self, start: int) -> tuple[Header, list[bytes]]:
        stream = self._opened()
        stream.seek(start)
        header, rows = self._read_lines(stream)
        if not header.inherits:
            self._inherited, self._inherited_from = header, start
        return header, rows

    def _block(self, frame: int) -> Block:
        start, source = self._offsets[frame]
        if source is not None and source != self._inherited_from:
            self._lines_at(source)
        header, rows = self._lines_at(start)
        column = (
            partial(fixed_column, rows, header.spans)
            if header.spans
            else partial(text_column, rows)
        )
        return Block(header, self._table(header, rows), column)
