"""Whether rows can stand for the process behind the data: enough, unseen and independent."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from .. import tolerances
from .._checks import Array, Indices
from ..errors import InputError, listing, short
from ..risk.measure import RiskMeasure
from ..sampling.combinators import parts_of
from ..sampling.law import Law
from ..sampling.laws.empirical import Empirical
from ..sampling.scenarios import Scenarios
from ..sampling.source import Source
from ..solving.samples import size_for_tail
from .confidence_bounds import chance_upper_bound

# Counts of rows: in all, and in the measure's tail.
_FEWEST = 10, 1  # A smaller holdout is refused.
_ENOUGH = 30, 3  # A smaller one gets a warning, since none was calibrated.
_SEEN = 3  # An outcome that is expected this often is missing from 5% of holdouts.
_NO_ACCIDENT = 1e-9  # Rows that coincide with a smaller chance than this are the same observations.
_SUSPECT = 1e-3  # And with a smaller chance than this, they may be.
_MEASURED_DIGITS = 8  # Two observations do not share a number with more digits by chance.
_STRONG_CORRELATION = 0.25  # At lag 1 it makes a standard error 1.3 times as large as we take it.
_CORRELATION_ERRORS = 2.5  # Independent rows exceed so many standard errors under 1% of the time.


def as_rows(given: Any) -> Scenarios | Empirical:
    """A holdout in a form that a program can align with its uncertain values."""
    if isinstance(given, Scenarios | Empirical):
        return given
    if isinstance(given, Law | bool | int | float):
        raise InputError(
            f"holdout takes the rows themselves, got {given!r}. Keep some aside before you plan: "
            "past, holdout = Empirical(rows).split(0.5)."
        )
    return Empirical(given)


def doubts_about_rows(rows: Scenarios, risk: RiskMeasure, source: Source) -> list[str]:
    """Warnings about a holdout. Refuses rows from which a bound would be false or empty."""
    if rows.sampler is not None and not rows.sampler.iid:
        raise InputError(
            f"A holdout's rows must be independent, which those of '{rows.sampler}' are not. Give "
            "observed rows, or draw them with sampler='mc'."
        )
    if np.ptp(rows.weights) > tolerances.SAME_PROBABILITY:
        raise InputError(
            "A holdout's rows must be equally likely observations, but these have uneven weights. "
            "Give each observation a row of its own, or pass Empirical(rows, weights='equal')."
        )
    doubts = [_size_doubt(len(rows), risk), _extremes_doubt(len(rows), source)]
    start = 0
    for part in parts_of(source.law):
        columns = rows.values[:, start : start + part.dimension]
        doubts += [_overlap_doubt(seen, columns) for seen in _histories(part)]
        start += part.dimension
    return list(dict.fromkeys(filter(None, doubts)))


def serial_doubt(series: Array) -> str:
    """A warning if a series with one number for each row has a strong lag-1 autocorrelation."""
    centred = series - series.mean()
    if np.ptp(series) <= tolerances.SAME_COST * max(np.abs(series).max(), 1):
        return ""
    correlation = float(centred[1:] @ centred[:-1] / (centred @ centred))
    if correlation < max(_STRONG_CORRELATION, _CORRELATION_ERRORS / math.sqrt(len(series))):
        return ""
    return (
        f"Successive held-out rows are alike (a serial correlation of {correlation:.2f}), but the "
        "bound takes them as independent, so it may be too low. Keep only rows that lie further "
        "apart, such as one a week. Shuffling them only hides this."
    )


def unseen_caveat(count: int, confidence: float) -> str:
    """The caveat that so many rows may have missed a rare outcome."""
    chance = chance_upper_bound(0, count, confidence)
    return (
        f"Outcomes with a chance of up to {short(100 * chance, 2)}% may be missing from {count:,} "
        "rows, and the bound allows nothing for them."
    )


def _size_doubt(count: int, risk: RiskMeasure) -> str:
    """A warning if the rows are few. Refuses far too few."""
    fewest, enough = (
        max(in_all, size_for_tail(in_tail, risk.tail_probability or 1))
        for in_all, in_tail in (_FEWEST, _ENOUGH)
    )
    way_out = f"Hold out {enough:,} or more"
    way_out += ", or use a measure with a wider tail." if enough > _ENOUGH[0] else "."
    if count < fewest:
        raise InputError(
            f"A bound under {risk} needs at least {fewest:,} held-out rows, got {count:,}. "
            f"{way_out}"
        )
    if count < enough:
        return f"With only {count:,} held-out rows, the bound under {risk} is doubtful. {way_out}"
    return ""


def _extremes_doubt(count: int, source: Source) -> str:
    """A warning if the program's law has rare outcomes or heavy tails that the rows may miss."""
    missed = [one.column for one in source.extremes.rare if one.chance * count < _SEEN]
    columns = dict.fromkeys(missed + [one.column for one in source.extremes.heavy])
    if not columns:
        return ""
    names = listing([source.names[column] for column in columns], most=3)
    return (
        f"The law of {names} has rare outcomes or a heavy tail, which {count:,} rows may not show. "
        "If the process has them too, the bound can be far too low. See what they cost by a gap "
        "without the holdout."
    )


def _histories(law: Law) -> Iterator[Array]:
    """The observed rows behind a law, in its own columns, as far as they can be told."""
    if law._evidence and law._evidence.values is not None:
        yield law._evidence.values
    for inner in law._wrapped():
        if inner.dimension == law.dimension:
            yield from _histories(inner)


def _overlap_doubt(seen: Array, rows: Array) -> str:
    """A warning if held-out `rows` are among those `seen`. Refuses a clear overlap.

    Counts and rounded data also coincide by chance. So we test whether chance explains the overlap.
    Each distinct row gets a code, and the tests look at the codes alone.
    """
    distinct, codes = np.unique(np.vstack([seen, rows]), axis=0, return_inverse=True)
    past, held = np.split(codes.ravel().astype(np.intp), [len(seen)])
    shared = np.isin(held, past)
    if not shared.any():
        return ""
    counts = np.bincount(codes.ravel())
    shares = counts / codes.size
    chance = min(
        _chance_of_pairs(past, held),
        _chance_of_run(past, held, shares),
        _chance_of_run(held, past, shares),
    )
    # Many digits show a copy, unless the row is an atom such as a cap of 100 / 3, which recurs.
    once_in_each = distinct[held[shared & (counts[held] == 2)]]
    finding = (
        f"{shared.sum():,} of the {len(rows):,} held-out rows are also in the program's own history"
    )
    if chance < _NO_ACCIDENT or (len(distinct) > codes.size / 2 and _unrounded(once_in_each)):
        raise InputError(
            f"{finding}, and a plan looks too good on rows that it has seen. Split the history "
            "first, past, holdout = Empirical(rows).split(0.5), and plan on the past alone."
        )
    if chance < _SUSPECT:
        return f"{finding}. Unless they only happen to be equal, the bound may be too low."
    return ""


def _chance_of_pairs(past: Indices, held: Indices) -> float:
    """The chance that so many of the rows that occur just twice do so once in each part."""
    size = max(past.max(), held.max()) + 1
    in_past = np.bincount(past, minlength=size)
    twice = in_past + np.bincount(held, minlength=size) == 2
    total = len(past) + len(held)
    apart = 2 * len(past) * len(held) / (total * (total - 1))
    return float(special.bdtrc(np.sum(in_past[twice] == 1) - 1, twice.sum(), apart))


def _chance_of_run(first: Indices, second: Indices, shares: Array) -> float:
    """A bound on the chance that the start of `second` recurs in `first` for as long as it does.

    A row that repeats the one before counts for nothing, since calm spells are no coincidence.
    """
    places = np.arange(len(first))
    chance = float(len(first))
    for step, code in enumerate(second):
        places = places[places + step < len(first)]
        places = places[first[places + step] == code]
        if not len(places) or chance < _NO_ACCIDENT:
            break
        if not step or code != second[step - 1]:
            chance *= shares[code]
    return chance


def _unrounded(values: Array) -> bool:
    """Whether any of the values has more digits than a measurement would."""
    rounded = np.array([float(f"{value:.{_MEASURED_DIGITS}g}") for value in values.flat])
    return not np.allclose(values.ravel(), rounded, rtol=1e-12, atol=0)
