"""The one exception that bad input raises."""


class InputError(ValueError):
    """A problem, file or option that cannot be used. The message names the cause and what to change."""
