"""Bundled models. Each is a plain Pyomo model plus a `program` function: copy one to start."""
