"""The SQLite file behind `store=`. Its layout is in the manual, and keeps its meaning for good."""

import json
import os
import sqlite3
import threading
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Floats, Values

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"SLRP")
_TABLES = (
    """CREATE TABLE IF NOT EXISTS runs (
        function TEXT NOT NULL, point BLOB NOT NULL, args TEXT NOT NULL,
        value BLOB NOT NULL, dtype TEXT NOT NULL, shape TEXT NOT NULL, crc INTEGER NOT NULL,
        UNIQUE (function, point, args))""",
    """CREATE TABLE IF NOT EXISTS functions (
        name TEXT PRIMARY KEY, vectorized INTEGER NOT NULL, trial_runs INTEGER NOT NULL)""",
)
# Seconds for which one process waits while another writes.
_PATIENCE = 600
# The runs among which the one to recognise a model by is chosen.
_WITNESSES = 4096

# A point's bytes, and its entries of `args` as JSON.
Key = tuple[bytes, str]


class StoreError(OSError):
    pass


def keys_of(batch: tuple[Any, ...]) -> list[Key]:
    points, *args = batch
    columns = [arg for arg in args if isinstance(arg, np.ndarray)]
    if any(column.dtype.kind == "O" for column in columns):
        raise TypeError(
            "store cannot keep args that are arrays of objects. Pass each element's index in "
            "args, and look its object up inside the function."
        )
    rows = zip(*(column.tolist() for column in columns), strict=True)
    texts = [json.dumps(row, default=str) for row in rows] if columns else ["[]"] * len(points)
    return [(x.tobytes(), text) for x, text in zip(points.astype("<f8"), texts, strict=True)]


def _checksum(point: bytes, args: str, value: bytes, dtype: str, shape: str) -> int:
    return zlib.crc32(point + value + f"{args}{dtype}{shape}".encode())


def _decoded(value: bytes, dtype: str, shape: str) -> Values:
    return np.frombuffer(value, dtype).reshape(() if shape == "[]" else json.loads(shape))


class StoreFile:
    """`write` works from whichever thread or process g runs in, and the rest where it is made."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self.location = os.fspath(path), Path(path).absolute()
        if self.location.is_dir() or not self.location.parent.is_dir():
            raise ValueError(f"store={self.path!r} is no file in an existing folder; pass one.")
        if self.location.exists() and self.location.stat().st_size:
            self._check()
        self._thread: tuple[int, int] | None = os.getpid(), threading.get_ident()
        self.has_travelled = False
        with _explained(self.path):
            self.connection = _connect(self.location)
            try:
                self._first_new = self._prepare()
            except sqlite3.Error:
                self.close()
                raise

    def __getstate__(self) -> dict[str, Any]:
        self.has_travelled = True
        return {"path": self.path, "location": self.location, "_thread": None}

    def close(self) -> None:
        self.connection.close()

    def _check(self) -> None:
        """Read it all before anything is written, so that a file of another kind stays as it is."""
        try:
            with closing(_connect(self.location, "ro")) as file:
                file.execute("BEGIN")
                kind, version, is_sound = (
                    file.execute(f"PRAGMA {name}").fetchone()[0]
                    for name in ("application_id", "user_version", "integrity_check")
                )
                if not (kind or file.execute("SELECT * FROM sqlite_master").fetchone()):
                    return  # another process has only just made it
                if kind != _APPLICATION_ID:
                    raise sqlite3.DatabaseError("a database of another program")
                if version > FORMAT_VERSION:
                    raise ValueError(
                        f"store={self.path!r} has format {version}, but this slr_plugin reads "
                        f"formats up to {FORMAT_VERSION}; upgrade slr-plugin."
                    )
                runs = file.execute("SELECT crc, point, args, value, dtype, shape FROM runs")
                if is_sound != "ok" or any(crc != _checksum(*run) for crc, *run in runs):
                    raise sqlite3.DatabaseError("it fails its checks")
        except (sqlite3.DatabaseError, TypeError, UnicodeError) as error:
            raise ValueError(
                f"store={self.path!r} is no store of slr_plugin, or is damaged ({error}). It was "
                "left as it is; pass another path."
            ) from None

    def _prepare(self) -> int:
        """Returns the number of the first run that is not there yet."""
        file = self.connection
        with file:
            file.execute("BEGIN IMMEDIATE")
            if not file.execute("PRAGMA application_id").fetchone()[0]:
                file.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                file.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
                for table in _TABLES:
                    file.execute(table)
        # With a write-ahead log, a commit survives the process without waiting for the disk.
        # SQLite does not wait for another process here, which is then making the same switch.
        try:
            file.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
        return int(file.execute("SELECT coalesce(max(rowid), 0) + 1 FROM runs").fetchone()[0])

    def _rows(self, query: str, *parameters: Any) -> list[Any]:
        with _explained(self.path):
            return self.connection.execute(query, parameters).fetchall()

    def read(self, name: str, keys: list[Key]) -> list[Any]:
        """The value for each key, or None."""
        query = "SELECT value, dtype, shape FROM runs WHERE (function, point, args) = (?, ?, ?)"
        with _explained(self.path), self.connection as file:
            file.execute("BEGIN")  # one lock for all
            rows = [file.execute(query, (name, *key)).fetchone() for key in keys]
        return [row and _decoded(*row) for row in rows]

    def witness(self, name: str) -> tuple[Floats, list[Any], Values] | None:
        """An early run with a finite value, and if possible not zero, which many models share."""
        query = "SELECT point, args, value, dtype, shape FROM runs WHERE +function = ? LIMIT ?"
        runs = [(x, a, _decoded(*y)) for x, a, *y in self._rows(query, name, _WITNESSES)]
        runs = [run for run in runs if np.isfinite(run[2]).all()]
        runs = [run for run in runs if run[2].any()] or runs
        if not runs:
            return None
        # Of these, the one of median size: far probes give values that say little of a model.
        point, args, value = sorted(runs, key=lambda run: abs(run[2]).max())[len(runs) // 2]
        return np.frombuffer(point, "<f8"), json.loads(args), value

    def calling(self, name: str) -> tuple[bool, int] | None:
        """Whether the function was found to take batches, and how many runs that took."""
        rows = self._rows("SELECT vectorized, trial_runs FROM functions WHERE name = ?", name)
        return (bool(rows[0][0]), rows[0][1]) if rows else None

    def note_calling(self, name: str, vectorized: bool, trial_runs: int) -> None:
        self._rows(
            "INSERT OR REPLACE INTO functions VALUES (?, ?, ?)", name, vectorized, trial_runs
        )

    def void(self, name: str) -> None:
        """What the function returned in this call is wrong."""
        self._rows("DELETE FROM runs WHERE function = ? AND rowid >= ?", name, self._first_new)

    def note_one_by_one(self, name: str) -> None:
        self._rows("UPDATE functions SET vectorized = 0 WHERE name = ?", name)

    def write(self, name: str, arguments: tuple[Any, ...], values: Values) -> None:
        values = values.astype("<c16" if np.iscomplexobj(values) else "<f8")
        kind = values.dtype.str, json.dumps(values.shape[1:])
        runs = [(*k, v.tobytes(), *kind) for k, v in zip(keys_of(arguments), values, strict=True)]
        is_home = self._thread == (os.getpid(), threading.get_ident())
        if is_home or self.location.exists():
            with _explained(self.path), self._connected(is_home) as connection, connection:
                connection.execute("BEGIN IMMEDIATE")
                connection.executemany(
                    "INSERT OR IGNORE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?)",
                    [(name, *run, _checksum(*run)) for run in runs],
                )

    def _connected(self, is_home: bool) -> AbstractContextManager[sqlite3.Connection]:
        return nullcontext(self.connection) if is_home else closing(_connect(self.location, "rw"))


def _connect(location: Path, mode: str = "rwc") -> sqlite3.Connection:
    address = f"{location.as_uri()}?mode={mode}"
    connection = sqlite3.connect(address, _PATIENCE, isolation_level=None, uri=True)
    if mode != "ro":
        connection.execute("PRAGMA synchronous = NORMAL")
    return connection


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise StoreError(
            f"store={path!r} cannot be written or read: {error}. If the disk is full, free some "
            "space; the runs so far are kept, and the same call goes on from them."
        ) from error
