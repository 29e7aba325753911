"""Every kind of measure, beside its textbook definition in arithmetic of its own."""

import math

import numpy as np
from scipy import integrate, special

import pyomo_riskqmc as rq


def cvar(alpha):
    return lambda c, p: min(u + p @ np.maximum(c - u, 0) / (1 - alpha) for u in c)


def spectral(density):
    def value(c, p):
        order = np.argsort(c)
        edges = np.minimum(np.append(0, np.cumsum(p[order])), 1)
        cells = zip(c[order], edges[:-1], edges[1:], strict=True)
        return sum(cost * integrate.quad(density, low, high)[0] for cost, low, high in cells)

    return value


def least(function, low, high):
    """The minimum of a convex function of one number, by ternary search."""
    for _ in range(70):
        left, right = low + (high - low) / 3, high - (high - low) / 3
        low, high = (low, right) if function(left) < function(right) else (left, high)
    return function(low)


def quadrangle(regret):
    return lambda c, p: least(lambda u: u + p @ [regret(t) for t in c - u], c.min(), c.max())


def semideviation(factor, order):
    return lambda c, p: p @ c + factor * (p @ np.maximum(c - p @ c, 0) ** order) ** (1 / order)


def entropic(theta):
    return lambda c, p: special.logsumexp(theta * c, b=p) / theta


def smooth_regret(t):
    return 10 * max(1 + t / 20, 0) ** 2 - 10


def kinked_regret(t):
    return max(0.2 * t - 3, 0.7 * t, 3 * t - 7.7, t)


def own_spectrum(p):
    return 0.4 + 1.8 * p**2


def steep_spectrum(p):
    return -math.log(1 - p)


MEASURES = {
    "mean": (rq.Mean(), lambda c, p: p @ c),
    "cvar": (rq.CVaR(0.6), cvar(0.6)),
    "worst": (rq.WorstCase(), lambda c, p: c.max()),
    "levels": (
        rq.Spectral([0, 0.5, 0.8], [0.5, 0.3, 0.2]),
        lambda c, p: 0.5 * p @ c + 0.3 * cvar(0.5)(c, p) + 0.2 * cvar(0.8)(c, p),
    ),
    "exponential": (
        rq.Spectral.exponential(2),
        spectral(lambda p: 2 * math.exp(2 * p) / (math.exp(2) - 1)),
    ),
    "power": (rq.Spectral.power(2.5), spectral(lambda p: 2.5 * p**1.5)),
    "own spectrum": (rq.Spectral.from_spectrum(own_spectrum), spectral(own_spectrum)),
    "steep spectrum": (rq.Spectral.from_spectrum(steep_spectrum), spectral(steep_spectrum)),
    "entropic": (rq.Entropic(0.05), entropic(0.05)),
    "smooth regret": (rq.Quadrangle(smooth_regret), quadrangle(smooth_regret)),
    "kinked regret": (rq.Quadrangle(kinked_regret), quadrangle(kinked_regret)),
    "semideviation 1": (rq.MeanSemideviation(0.8), semideviation(0.8, 1)),
    "semideviation 2": (rq.MeanSemideviation(1, order=2), semideviation(1, 2)),
    "supremum": (
        rq.Supremum(["cvar(0.3)", "0.5*mean + 0.5*worstcase", "entropic(0.03)"]),
        lambda c, p: max(cvar(0.3)(c, p), (p @ c + c.max()) / 2, entropic(0.03)(c, p)),
    ),
    "sum": (
        0.5 * rq.Entropic(0.1) + rq.MeanSemideviation(0.5) + 0.25 * rq.Spectral.power(2),
        lambda c, p: (
            0.5 * entropic(0.1)(c, p)
            + semideviation(0.5, 1)(c, p)
            + 0.25 * spectral(lambda p: 2 * p)(c, p)
        ),
    ),
}
COUPLING = {"semideviation 1", "semideviation 2", "supremum", "sum"}
NO_SAMPLED_GAP = {"worst", "steep spectrum", "semideviation 2", "supremum"}
NOT_HOMOGENEOUS = {"entropic", "smooth regret", "kinked regret", "supremum", "sum"}
