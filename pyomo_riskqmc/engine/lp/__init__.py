"""Linear, mixed-integer and conic programs in a solver: the interface, and what is behind it."""
