"""A quadratic objective as a linear one plus weighted squares of linear forms.

A square that the user wrote is kept, since expanding ``(x - 1e8)**2`` would lose its digits. Other
products are multiplied out, and split into squares if they are certain and convex.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from scipy import sparse

from ...engine.form.squares import square_roots
from .algebra import ONE, Algebra, Coefficient, add_to, certain
from .assembly import Square
from .linear import CONSTANT, Linear, NotLinear, Product


def as_squares(
    products: Sequence[Product], algebra: Algebra, name: str
) -> tuple[Linear, list[Square]]:
    """Linear terms and squares that add up to the products in the objective with this name."""
    written = []
    others = []
    for product in products:
        weight, left, right = product
        if left == right and (certain(weight) or 0) >= 0:
            written.append(Square(weight, left))
        else:
            others.append(product)
    if written:
        with suppress(NotLinear):  # The others may be convex only with the written squares.
            linear, squares = _multiplied_out(others, algebra, name)
            return linear, written + squares
    return _multiplied_out(products, algebra, name)


def _multiplied_out(
    products: Sequence[Product], algebra: Algebra, name: str
) -> tuple[Linear, list[Square]]:
    linear: Linear = defaultdict(dict)
    factors: dict[tuple[int, int], Coefficient] = defaultdict(dict)  # By the pair of variables.
    for weight, left, right in products:
        for first, left_factor in left.items():
            scaled = algebra.product(weight, left_factor)
            for second, right_factor in right.items():
                term = algebra.product(scaled, right_factor)
                if CONSTANT in (first, second):
                    add_to(linear[second if first == CONSTANT else first], term)
                else:
                    add_to(factors[min(first, second), max(first, second)], term)

    squares = []
    numbers: dict[tuple[int, int], float] = {}
    for (first, second), factor in factors.items():
        number = certain(factor)
        if number is None and first != second:
            raise NotLinear(f"In {name}, a product of two variables has an uncertain factor.")
        if number is None:
            squares.append(Square(factor, {first: {ONE: 1.0}}))
        elif number:
            numbers[first, second] = number
    # Keys are addresses, so only the order in which they were met is the same in every process.
    order = dict.fromkeys(key for _, left, right in products for key in (*left, *right))
    return linear, squares + _split(numbers, name, list(order))


def _split(factors: dict[tuple[int, int], float], name: str, order: list[int]) -> list[Square]:
    """The squares of a certain quadratic form. Its variables are numbered in this `order`."""
    used = {key for pair in factors for key in pair}
    keys = [key for key in order if key in used]
    if not keys:
        return []
    position = {key: at for at, key in enumerate(keys)}
    cells = [position[pair[0]] for pair in factors], [position[pair[1]] for pair in factors]
    half = sparse.csr_array((list(factors.values()), cells), shape=(len(keys), len(keys))) / 2
    roots = square_roots(half + half.T)
    if roots is None:
        raise NotLinear(f"{name} is quadratic, but not convex.")
    return [
        Square({ONE: 1.0}, {keys[at]: {ONE: value} for at, value in zip(*root, strict=True)})
        for root in roots
    ]
