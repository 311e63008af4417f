"""Finished trials in an SQLite file, one transaction each, so that a kill loses none."""

import io
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from oamp.result import Array

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"OAMP")

Outcome = dict[str, Array]


class Store:
    """The trials of one experiment, by point and trial number."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def read(self, point: str, trials: int) -> Iterator[tuple[int, Outcome]]:
        query = "SELECT trial, outcome FROM trials WHERE point = ? AND trial < ?"
        for trial, blob in self._database.execute(query, (point, trials)):
            with np.load(io.BytesIO(blob), allow_pickle=False) as arrays:
                yield trial, {name.removeprefix("_"): arrays[name] for name in arrays}

    def write(self, point: str, trial: int, outcome: Outcome) -> None:
        blob = io.BytesIO()
        # The prefix keeps an outcome called "file" apart from savez's own argument.
        np.savez(blob, **{f"_{name}": value for name, value in outcome.items()})  # type: ignore[arg-type]
        self._database.execute(
            "INSERT OR IGNORE INTO trials VALUES (?, ?, ?)", (point, trial, blob.getvalue())
        )


@contextmanager
def open_store(path: Path, settings: dict[str, str]) -> Iterator[Store]:
    """Open or create a store. One that holds anything else is refused and left as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with closing(sqlite3.connect(path, timeout=60, isolation_level=None)) as database:
            _claim(database, path, settings)
            database.execute("PRAGMA journal_mode = WAL")
            database.execute("PRAGMA synchronous = NORMAL")
            yield Store(database)
    except sqlite3.OperationalError as error:
        raise OSError(f"cannot use {path} to store the sweep: {error}") from error
    except sqlite3.DatabaseError as error:
        raise ValueError(f"{path} is not a sweep store, or is damaged: {error}") from error


def _claim(database: sqlite3.Connection, path: Path, settings: dict[str, str]) -> None:
    def scalar(query: str) -> int:
        return database.execute(query).fetchone()[0]

    database.execute("BEGIN IMMEDIATE")
    if scalar("SELECT count(*) FROM sqlite_master") == 0:
        if path.stat().st_size == 1:  # the one size of foreign file that SQLite takes for empty
            raise ValueError(f"{path} is not a sweep store")
        database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        database.execute("CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT)")
        database.execute(
            "CREATE TABLE trials (point TEXT, trial INT, outcome BLOB, PRIMARY KEY (point, trial))"
        )
        database.executemany("INSERT INTO settings VALUES (?, ?)", settings.items())
    if scalar("PRAGMA application_id") != _APPLICATION_ID:
        raise ValueError(f"{path} is not a sweep store")
    if (version := scalar("PRAGMA user_version")) != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this oamp reads version {FORMAT_VERSION}"
        )
    stored = dict(database.execute("SELECT name, value FROM settings"))
    if stored != settings and scalar("SELECT count(*) FROM trials") == 0:
        # Nothing to mix with: the last attempt failed before its first result.
        database.execute("DELETE FROM settings")
        database.executemany("INSERT INTO settings VALUES (?, ?)", settings.items())
    elif stored != settings:
        changes = [
            _change(name, stored.get(name, "unset"), settings.get(name, "unset"))
            for name in sorted(stored | settings)
            if stored.get(name) != settings.get(name)
        ]
        raise ValueError(
            f"{path} holds a sweep with different settings ({'; '.join(changes)}); "
            "store this one elsewhere, or delete the file"
        )
    database.execute("COMMIT")


def _change(name: str, old: str, new: str) -> str:
    return f"{name} was {old}, is {new}" if len(old + new) < 60 else f"{name} has changed"
