"""Scenario generation: a sampler turns the joint law of the uncertain data into weighted scenarios.

Most samplers send points of the unit cube (`points`) through inverse CDFs (`laws`), as in Pennanen
and Koivu, "Epi-convergent discretizations of stochastic programs via integration quadratures".

A large sample is limited by memory traffic. So points and values are laid out by column, and are
transformed in place, in runs that stay in the cache.

Sobol, Halton and Latin hypercube points are scipy's. The others are our own, since QMCPy would add
a compiled dependency and has no Niederreiter sequence.
"""
