"""The powers of 2 around a sample's size."""


def power_of_two_above(n: int) -> int:
    """The least power of 2 that is at least n.

    >>> power_of_two_above(8), power_of_two_above(9)
    (8, 16)
    """
    return 1 << (n - 1).bit_length()


def power_of_two_below(n: int) -> int:
    """The greatest power of 2 that is at most n.

    >>> power_of_two_below(8), power_of_two_below(15)
    (8, 8)
    """
    return 1 << (n.bit_length() - 1)
