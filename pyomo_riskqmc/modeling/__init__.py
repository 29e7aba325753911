"""Programs: a Pyomo model with its stages and uncertainty, and its compiler."""
