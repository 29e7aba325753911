"""How the ranks of an MPI job know that they all make the same call, and may share its work.

The identity is a digest of every parameter in the call's signature, so none can be forgotten.
"""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from hashlib import sha256
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._progress import silent
from ..backend import RiskConstraint
from ..parallel.workers import Workers
from ..risk.measure import RiskMeasure
from ..sampling.laws.empirical import Empirical
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from .job import Job

# A measure may be any code, so it is known by its value on these.
_IDENTIFYING_COSTS = np.sinh(np.linspace(-9, 9, 99))


@contextmanager
def workers_for(
    call: Callable[..., Any],
    variables: Mapping[str, Any],
    may_differ: bool = False,
    **resolved: Any,
) -> Iterator[Workers]:
    """The workers of a public call, for a ``with`` block. `variables` are the call's ``locals()``.

    `resolved` replaces the arguments whose text does not show their content: a program by its
    `Job`, a plan by its vector, an iterable by its list. Ranks whose calls `may_differ` get no
    warning if they do.
    """
    arguments = {**variables, **resolved}

    def identity() -> str:
        options = {name: arguments[name] for name in inspect.signature(call).parameters}
        del options["workers"], options["progress"]
        del options["solver_options"]  # The `Job` has them, checked and in order.
        for name, value in options.items():
            if isinstance(value, Empirical):  # Only the columns that the program uses can be read.
                with warnings.catch_warnings(action="ignore"):  # The call gives them itself.
                    options[name] = arguments["program"].reader.aligned(value)
        return sha256(repr((call.__name__, _content(options))).encode()).hexdigest()

    progress = arguments["progress"] or silent
    with Workers(arguments["workers"], progress, identity, may_differ) as workers:
        if arguments.get("scenarios") is None:
            for job in arguments.get("programs") or [arguments["program"]]:
                job.prepare(workers)
        yield workers


def _content(value: Any) -> object:
    """Something whose `repr` is the same in two processes if the values are, and only then."""
    match value:
        case Job():
            law = value.reader.identity()
            return value.backend.content(), value.sign, law, _content(value.solver_options)
        case RiskMeasure():
            return str(value), np.float32(value.value(_IDENTIFYING_COSTS))
        case RiskConstraint():
            return _content(vars(value))
        case Sampler():
            return str(value)
        case Scenarios():
            return value.names, value.values.shape, value.values.tobytes(), value.weights.tobytes()
        case Mapping():
            return _content(list(value.items()))
        case np.ndarray():
            return _content(value.tolist())
        case list() | tuple():
            return [_content(item) for item in value]
        case Integral():
            return int(value)
        case Real():  # 5.0 and numpy's 5.0 are to have the text of 5.
            return int(float(value)) if float(value).is_integer() else float(value)
    return value
