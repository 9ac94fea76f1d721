"""Users' words in our messages."""

import difflib
from collections.abc import Sequence


def printable(text: str) -> str:
    """Text from a user's file, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def suggestion(word: str, known: Sequence[str]) -> str:
    """The end of a message about an unknown word."""
    close = difflib.get_close_matches(word, known, n=1)
    return f"; did you mean {close[0]!r}?" if close else ""
