"""The `momentgrid` command."""

import atexit
import gc
import io
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from momentgrid._cli.commands import app
from momentgrid._errors import InputError
from momentgrid._text import printable

_RELATION_WITH_MINUS = re.compile(r"-[^-].*[=<>≤≥]")
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 for a conclusive result, 1 for any other, and 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Greek name must not fail on an ASCII terminal
    if arguments is None:
        arguments = sys.argv[1:]
        _spare_the_collector()
    try:
        # A space keeps -u'' = 1 from being read as an option.
        app([f" {word}" if _RELATION_WITH_MINUS.match(word) else word for word in arguments], prog_name="momentgrid")
    except InputError as error:
        _refuse(str(error))
    except MemoryError:
        _refuse("the memory ran out; lower n or the order")


def _refuse(reason: str) -> NoReturn:
    print(f"error: {printable(reason)}", file=sys.stderr)
    sys.exit(2)


def _spare_the_collector() -> None:
    """Searching the objects of Numba and SciPy for cycles, as they load and at exit, is a third of a short run."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
