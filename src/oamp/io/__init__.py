"""Read arrays from the files people have, and write results without ever leaving half a file."""

from oamp.io.atomic import atomic_path
from oamp.io.read import read_array
from oamp.io.write import save_figure, write_array, write_arrays

__all__ = ["atomic_path", "read_array", "save_figure", "write_array", "write_arrays"]
