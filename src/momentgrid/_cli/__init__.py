"""The `momentgrid` command."""

import io
import re
import sys
from collections.abc import Sequence

from momentgrid._cli.commands import app
from momentgrid._errors import InputError
from momentgrid._text import printable

_RELATION_WITH_MINUS = re.compile(r"-[^-].*[=<>≤≥]")


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 for a conclusive result, 1 for any other, and 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Greek name must not fail on an ASCII terminal
    words = sys.argv[1:] if arguments is None else arguments
    try:
        # A space keeps -u'' = 1 from being read as an option.
        app([f" {word}" if _RELATION_WITH_MINUS.match(word) else word for word in words], prog_name="momentgrid")
    except InputError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
