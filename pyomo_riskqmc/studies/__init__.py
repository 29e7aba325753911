"""Studies that solve a program many times."""
