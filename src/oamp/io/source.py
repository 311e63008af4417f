"""``file:variable,option=value``: what to read, and how."""

import importlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import TypeVar

T = TypeVar("T")

YES_NO = {"yes": True, "no": False}
_LONGEST_LISTING, _LONGEST_QUOTE = 20, 40


class ReadError(ValueError):
    """A file that cannot be read, with a message written for its owner."""


@dataclass(frozen=True)
class Source:
    path: Path
    names: tuple[str, ...] = ()
    """The variable, or a table's columns."""
    options: Mapping[str, str] = field(default_factory=dict)
    prefer: str | None = None
    """The variable to take from several if none is named."""

    @classmethod
    def parse(cls, source: str | os.PathLike[str], prefer: str | None = None) -> "Source":
        """Split at the last colon that leaves an existing file, so a file name may hold colons."""
        text = os.path.expanduser(os.fspath(source))
        for end in [len(text), *(i for i in reversed(range(len(text))) if text[i] == ":")]:
            for suffix in ("", ".cfl"):  # BART names its files without the extension
                if end and os.path.exists(text[:end] + suffix):
                    words = [word.strip() for word in text[end + 1 :].split(",") if word.strip()]
                    names = tuple(word for word in words if "=" not in word)
                    options = dict(word.split("=", 1) for word in words if "=" in word)
                    return cls(Path(text[:end] + suffix), names, options, prefer)
        name = Path(text).name
        return cls(Path(text.removesuffix(name[name.index(":") :]) if ":" in name else text))

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Raise whatever goes wrong in reading as one of the documented errors, with the path."""
        try:
            yield
        except ReadError as error:
            raise ValueError(f"{self.path}: {error}") from None
        except (MemoryError, ImportError) as error:
            kind = MemoryError if isinstance(error, MemoryError) else ImportError
            raise kind(f"{self.path}: {str(error) or 'out of memory'}") from None
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # decoders raise all sorts on damage, even Rust's panics
            if isinstance(error, OSError) and error.filename:
                raise
            cause = str(error) or type(error).__name__
            raise ValueError(f"{self.path}: it is truncated or damaged ({cause})") from error

    def allow(self, *options: str, names: int | None = 0) -> None:
        """Refuse other options, and more names, than the format has a use for."""
        for option in self.options:
            if option not in options:
                known = f"has the options {', '.join(options)}" if options else "has no options"
                raise ReadError(f"unknown option {option!r}; this kind of file {known}")
        if names is not None and len(self.names) > names:
            if names:
                raise ReadError(f"name one variable, not {len(self.names)}")
            raise ReadError(f"it holds one unnamed array, so leave out ':{','.join(self.names)}'")

    def integer(self, option: str) -> int | None:
        if (value := self.options.get(option)) is None:
            return None
        if not value.isdecimal():
            raise ReadError(f"{option} must be a whole number, not {value!r}")
        return int(value)

    def choice(self, option: str, meanings: Mapping[str, T]) -> T | None:
        if (value := self.options.get(option)) is None:
            return None
        if value.lower() not in meanings:
            raise ReadError(f"{option} must be one of {', '.join(meanings)}, not {value!r}")
        return meanings[value.lower()]

    def spelled(self, words: str) -> str:
        """This source with more words, to show in a message."""
        kept = (f"{key}={value}" for key, value in self.options.items() if f"{key}=" not in words)
        return f"{self.path}:{','.join([*self.names, *kept, words])}"

    def pick(self, shapes: Mapping[str, tuple[int, ...]]) -> str:
        """The variable to read, from the numeric ones that the file holds."""
        self.allow(names=1)
        if not shapes:
            raise ReadError("it holds no numeric array")
        if self.names and self.names[0] in shapes:
            return self.names[0]
        if not self.names and len(shapes) == 1:
            return next(iter(shapes))
        if not self.names and self.prefer in shapes:
            return str(self.prefer)
        held = listing([f"{name} ({dimensions(shape)})" for name, shape in shapes.items()])
        if self.names:
            raise ReadError(f"it has no numeric array {self.names[0]!r}, only {held}")
        raise ReadError(f"it holds {held}; pick one, as in {self.spelled(next(iter(shapes)))}")


def optional(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        remedy = f"install it with: pip install 'oamp[{extra}]'"
        raise ImportError(f"this kind of file needs {module} ({error}); {remedy}") from None


def dimensions(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape)) or "scalar"


def listing(items: list[str]) -> str:
    more = len(items) - _LONGEST_LISTING
    return ", ".join(items[:_LONGEST_LISTING]) + (f" and {more} more" if more > 0 else "")


def quoted(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}...")
