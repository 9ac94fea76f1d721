"""Problem files."""

import re
import tomllib
from decimal import Decimal
from typing import Any

from momentgrid._errors import InputError
from momentgrid._model.problem import KEYS, Problem, unknown_key
from momentgrid._model.text import shorten

_SPELLINGS = {key.replace("_", ""): key for key in KEYS} | {"minimise": "minimize", "maximise": "maximize"}


def read_toml(text: str, name: str) -> Problem:
    keys: dict[str, Any] = {}
    for given, value in _decode(text).items():
        key = _SPELLINGS.get(re.sub(r"[-_ ]", "", given.lower()))
        if key is None:
            raise unknown_key(given)
        if key in keys:
            raise InputError(f"the key {key} is given twice, once as {shorten(given)}; leave one out")
        keys[key] = value
    return Problem(**{"name": name, **keys})


def _decode(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except ValueError as error:
        raise InputError(f"this is not valid TOML: {error}") from None
