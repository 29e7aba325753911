"""The defaults that many calls share. The command shows them without importing the library."""


class DefaultText(str):
    """A default argument. Its type tells it from the same text passed by a caller."""


DEFAULT_SIZE = 1024  # Scenarios. A power of 2, at which Sobol points are balanced.
DEFAULT_SAMPLER: str = DefaultText("sobol")
