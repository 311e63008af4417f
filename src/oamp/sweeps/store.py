"""Finished trials in an SQLite file, one transaction each, so that a kill loses none.

SQLite's rollback journal is used, and not its quicker write-ahead log, since the log holds
finished trials in a second file that a copy of the store would lack.
"""

import codecs
import io
import os
import shutil
import sqlite3
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from oamp._types import Array
from oamp.sweeps import format1
from oamp.sweeps.identity import describe, describe_trial

FORMAT_VERSION = 2
TRIAL = "the trial function"
_APPLICATION_ID = int.from_bytes(b"OAMP")
_COLUMNS = "(point TEXT, trial INT, outcome BLOB, PRIMARY KEY (point, trial))"

# NumPy's archives load this on first use, which fails in a process that has given up its rights.
codecs.lookup("cp437")

Outcome = dict[str, Array]


class Store:
    """The trials of one experiment, by point and trial number."""

    def __init__(self, database: sqlite3.Connection, writable: bool) -> None:
        self._database, self.writable = database, writable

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
def open_store(
    path: Path, settings: Mapping[str, object], labels: Mapping[str, format1.Label]
) -> Iterator[Store]:
    """Open or create a store. One that holds anything else is refused and left as it was.

    ``labels`` gives, for each point's key, what format 1 called that point.
    """
    described = {
        name: describe_trial(value) if name == TRIAL else describe(value, f"the setting {name}")
        for name, value in settings.items()
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with (
            _writable_copy(path) as file,
            closing(sqlite3.connect(file, timeout=60, isolation_level=None)) as database,
        ):
            database.execute("BEGIN IMMEDIATE")
            if _version(database, path) == 1:
                _upgrade(database, path, settings)
            elif _holds_trials(database):  # or else the last attempt failed before any result
                _check_settings(path, _settings(database), described)
            database.execute("DELETE FROM settings")
            database.executemany("INSERT INTO settings VALUES (?, ?)", described.items())
            _adopt(database, path, labels)
            database.execute("COMMIT")
            database.execute("PRAGMA journal_mode = DELETE")  # takes in an older store's log
            database.execute("PRAGMA synchronous = NORMAL")
            yield Store(database, writable=file == path)
    except sqlite3.OperationalError as error:
        raise OSError(f"cannot use {path} to store the sweep: {error}") from error
    except sqlite3.DatabaseError as error:
        raise ValueError(f"{path} is not a sweep store, or is damaged: {error}") from error


@contextmanager
def _writable_copy(path: Path) -> Iterator[Path]:
    """The file itself, or a temporary copy if it may only be read.

    Even to read a store may take writing: to upgrade its format, or to recover from a kill.
    """
    real, effective = path.resolve(), os.access in os.supports_effective_ids
    places = real, real.parent  # the journal is made beside the file
    if not real.is_file() or all(os.access(p, os.W_OK, effective_ids=effective) for p in places):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copyfile(real, Path(folder, real.name))
        for side in "-journal", "-wal":
            with suppress(FileNotFoundError):
                shutil.copyfile(f"{real}{side}", f"{copy}{side}")
        yield copy


def _version(database: sqlite3.Connection, path: Path) -> int:
    """The format of a store, which an empty file is first made into."""

    def scalar(query: str) -> int:
        return database.execute(query).fetchone()[0]

    if scalar("SELECT count(*) FROM sqlite_master") == 0:
        if path.stat().st_size == 1:  # the one size of foreign file that SQLite takes for empty
            raise ValueError(f"{path} is not a sweep store")
        database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        database.execute("CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT)")
        database.execute(f"CREATE TABLE trials {_COLUMNS}")
        database.execute(f"CREATE TABLE format1_trials {_COLUMNS}")
    if scalar("PRAGMA application_id") != _APPLICATION_ID:
        raise ValueError(f"{path} is not a sweep store")
    if not 1 <= (version := scalar("PRAGMA user_version")) <= FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this oamp reads up to {FORMAT_VERSION}"
        )
    return version


def _settings(database: sqlite3.Connection) -> dict[str, str]:
    return dict(database.execute("SELECT name, value FROM settings"))


def _holds_trials(database: sqlite3.Connection) -> bool:
    query = "SELECT 1 FROM trials UNION ALL SELECT 1 FROM format1_trials LIMIT 1"
    return database.execute(query).fetchone() is not None


def _upgrade(database: sqlite3.Connection, path: Path, settings: Mapping[str, object]) -> None:
    """Set format 1's trials aside, to wait for a sweep that asks for their points."""
    database.execute("ALTER TABLE trials RENAME TO format1_trials")
    database.execute(f"CREATE TABLE trials {_COLUMNS}")
    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    if not _holds_trials(database):
        return
    labels = {name: format1.label(value) for name, value in settings.items()}
    _check_settings(
        path,
        {name: format1.comparable(text) for name, text in _settings(database).items()},
        {name: format1.comparable(label.text) for name, label in labels.items()},
    )
    if vague := [name for name, label in labels.items() if not label.faithful and name != TRIAL]:
        _warn(
            f"{path} was written by an older oamp, which did not record all of {', '.join(vague)}; "
            "its trials are taken to be for the present value, so delete it if they are not"
        )


def _adopt(database: sqlite3.Connection, path: Path, labels: Mapping[str, format1.Label]) -> None:
    """Give each point the trials that format 1 kept for it, unless they may be another point's."""
    old = database.execute("SELECT DISTINCT point FROM format1_trials").fetchall()
    if not old:
        return
    stored = {format1.comparable(text): text for (text,) in old}
    wanted = {key: format1.comparable(label.text) for key, label in labels.items()}
    claims, doubtful = Counter(wanted.values()), 0
    for key, text in wanted.items():
        if text not in stored:
            continue
        if labels[key].faithful and claims[text] == 1:
            move = "SELECT ?, trial, outcome FROM format1_trials WHERE point = ?"
            database.execute(f"INSERT OR IGNORE INTO trials {move}", (key, stored[text]))
            database.execute("DELETE FROM format1_trials WHERE point = ?", (stored[text],))
        elif not database.execute("SELECT 1 FROM trials WHERE point = ?", (key,)).fetchone():
            doubtful += 1
    if doubtful:
        _warn(
            f"{path} was written by an older oamp, which could not tell {doubtful} of these "
            "points from others; their trials are run again"
        )


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=7)  # the caller of sweep


def _check_settings(path: Path, stored: dict[str, str], settings: dict[str, str]) -> None:
    changes = [
        _change(name, stored.get(name, "unset"), settings.get(name, "unset"))
        for name in sorted(stored | settings)
        if stored.get(name) != settings.get(name)
    ]
    if changes:
        raise ValueError(
            f"{path} holds a sweep with different settings ({'; '.join(changes)}); "
            "store this one elsewhere, or delete the file"
        )


def _change(name: str, old: str, new: str) -> str:
    return f"{name} was {old}, is {new}" if len(old + new) < 60 else f"{name} has changed"
