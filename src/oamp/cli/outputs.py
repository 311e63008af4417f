"""Check where results will go before any work is spent on them."""

import os
from collections.abc import Iterable
from pathlib import Path

Paths = Iterable[str | os.PathLike[str] | None]


def check_outputs(
    *,
    inputs: Paths = (),
    arrays: Paths = (),
    images: Paths = (),
    archives: Paths = (),
    figures: Paths = (),
    tables: Paths = (),
    others: Paths = (),
) -> None:
    """Raise unless each output is writable, of a known type, and no input or other output.

    An existing .mat or .npz must be one whose other variables can be kept.
    ``inputs`` are as for ``read_array``. ``arrays`` and ``images`` will go to ``write_array``,
    and only ``images`` may be pictures; ``archives`` go to ``write_arrays``, ``figures`` to
    ``save_figure``, ``tables`` are text, and ``others`` may have any name. None stands for an
    option not given.
    """
    from oamp.io import atomic, bart, source, write

    taken = [
        (file, "an input")
        for name in inputs
        if name is not None
        for file in bart.with_partner(source.Source.parse(name).path)
    ]
    for names, suffixes in [
        (arrays, write.ARRAY_SUFFIXES),
        (images, write.ARRAY_SUFFIXES + write.PICTURE_SUFFIXES),
        (archives, write.ARCHIVE_SUFFIXES),
        (figures, write.FIGURE_SUFFIXES),
        (tables, (".csv", ".tsv")),
        (others, None),
    ]:
        for path in (Path(name) for name in names if name is not None):
            if suffixes:
                write.known_suffix(path, suffixes)
            for file in bart.with_partner(path):
                atomic.check_writable(file)
                for other, role in taken:
                    if _same_file(file, other):
                        raise ValueError(f"{file} is also {role}; give this output another name")
                taken.append((file, "another output"))
            if suffixes:
                write.other_variables(path)


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)
