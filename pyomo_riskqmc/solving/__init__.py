"""Loading, solving and evaluating programs, and the workers that share long jobs."""
