"""A Griffe extension for the API reference, which is otherwise read from the source alone."""

from pkgutil import resolve_name

import griffe


class ComputedDocstrings(griffe.Extension):
    """Import a class that assigns its ``__doc__``, as the partial transforms do."""

    def on_class_members(self, *, cls: griffe.Class, **_: object) -> None:
        if "__doc__" in cls.members:
            summary, _gap, rest = resolve_name(cls.path).__doc__.partition("\n\n")
            text = f"{summary}\n\n{griffe.Docstring(rest).value}"
            cls.docstring = griffe.Docstring(text, parent=cls, parser="numpy")
