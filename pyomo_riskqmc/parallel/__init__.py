"""Sharing independent tasks among worker processes or the ranks of an MPI job.

Tasks and their chunks do not depend on the number of workers. The calling process is one of them,
so it works while the others start. Those ignore Ctrl-C, are killed when the job ends, and exit if
their parent dies. The lanes of one solve run in threads instead, since the solvers release Python's
lock.

mpi4py's executor keeps one rank idle as its master, which would halve a job of two. So all ranks
run the call, deal out its tasks in turn, and exchange the results. In one solve, the first rank
runs the master problem, and tells all ranks which plan to solve their lanes for.
"""
