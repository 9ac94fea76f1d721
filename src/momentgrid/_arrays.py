"""Names for the array types, for annotations."""

from typing import Any

from numpy.typing import NDArray

# NumPy's own annotations lose the element type in calls such as bincount and any(axis=...), so these name it for the
# reader, and leave the checker to tell arrays from other things.
Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]
