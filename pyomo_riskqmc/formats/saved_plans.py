"""Writing and opening a plan's file. Besides JSON, see `plan_tables` and `plan_arrays`.

The JSON is our own versioned format, a solve's ``to_dict()``, or just names and numbers.
Every later release must open every version of the format, which docs/plans.md defines. A new key
needs no new version if readers that ignore it still get the right answer.
"""

import json
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from .. import _checks
from ..errors import InputError, shown
from ..policy import Policy
from ..tables.files import packed_suffix, read_text
from ..tables.workbooks import WORKBOOKS, sheet_text
from ..tables.writing import replacing
from .plan_arrays import PlanArray
from .plan_names import NamedPlan, quoted
from .plan_tables import PlanTable
from .saved_policies import read_policy

FORMAT = "pyomo-riskqmc-plan"
FORMAT_VERSION = 2  # It rises only if an older reader would get a wrong answer.

# These limits are far beyond any real plan. They get a wrong file refused quickly.
MAX_BYTES = 2**25
MAX_DEPTH = 20
MAX_CONTAINERS = 100_000
MAX_DIGITS = 400
MAX_LIMITS = 1000

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_REQUIRED = ("plan", "sense", "risk", "sampler", "n", "solver", "limits")  # In our own format.
_KINDS = {str: "text", list: "a list", dict: "an object", bool: "true or false"}


@dataclass(frozen=True)
class SavedLimit:
    """A limit as saved. With `constraints` it is a chance constraint, of probability `bound`.

    `on` is an Expression's name, or None for the objective. If the limit is `unnamed`, it is on a
    bare expression, which cannot be found again from the file.
    """

    risk: str
    bound: float
    on: str | None
    unnamed: bool
    constraints: tuple[str, ...] = ()


@dataclass(frozen=True)
class SavedPlan:
    """A plan and the settings of its solve, still as text. Those that the file omits are None."""

    plan: NamedPlan
    risk: str | None = None
    sampler: str | None = None
    n: int | None = None
    solver: str | None = None
    limits: tuple[SavedLimit, ...] = ()
    policy: Policy | None = None


def write_saved(path: Path, content: Mapping[str, Any]) -> None:
    """Write the format's name, the content and the versions, whole or not at all."""
    has_chances = any("constraints" in limit for limit in content["limits"])
    version = FORMAT_VERSION if has_chances or "policy" in content else 1  # The oldest that serves.
    head = {"format": FORMAT, "format_version": version}
    text = json.dumps({**head, **content, "versions": _versions()}, indent=2, allow_nan=False)
    if len(text) >= MAX_BYTES:
        raise InputError(
            f"{path} would have {len(text):,} bytes, but a plan's file may have {MAX_BYTES:,}. "
            "Store the dict solution.plan in a way of your own."
        )
    with replacing(path) as draft:
        draft.write_bytes(text.encode("ascii") + b"\n")


def _versions() -> dict[str, str]:
    versions = {}
    for package in "pyomo-riskqmc", "pyomo", "numpy", "scipy", "highspy":
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def read_plan(path: Path) -> SavedPlan | PlanTable | PlanArray:
    """The plan in a file, whose content tells its kind. It is read once, so it may be a pipe."""
    if path.suffix.lower() == ".npy":
        return PlanArray.load(path, MAX_BYTES)
    if packed_suffix(path) in WORKBOOKS:
        return PlanTable(path, sheet_text(path))
    text = read_text(path, MAX_BYTES)
    bare = text.strip()
    is_list = bare.startswith("[") and bare.endswith("]")
    if not (bare.startswith("{") or is_list or path.suffix.lower() == ".json"):
        return PlanTable(path, text)
    content = _strict_json(path, text)
    try:
        return _saved(content, title=f"The plan in {path}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _strict_json(path: Path, text: str) -> Any:
    """What the text stands for, if it has no repeated key or NaN and keeps to the limits."""
    # json has no hook for lists, and millions of them take it seconds. So they are counted first.
    unquoted = _STRING.sub("", text)
    if unquoted.count("[") + unquoted.count("{") > MAX_CONTAINERS:
        raise InputError(f"{path} has over {MAX_CONTAINERS:,} lists and objects, the limit.")
    try:
        content = json.loads(
            text, object_pairs_hook=_object, parse_constant=_refuse_constant, parse_int=_integer
        )
        _require_shallow(content, MAX_DEPTH)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno} is not valid JSON: "
            f"{error.msg.removesuffix(' at')}. The file must hold one whole JSON object and "
            "nothing else."
        ) from None
    except RecursionError:
        raise InputError(f"{path} is nested over {MAX_DEPTH} deep, the limit.") from None
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    return content


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"has the key {quoted(key)} twice. Keep one.")
    return content


def _refuse_constant(word: str) -> None:
    raise InputError(f"holds {word}, but its numbers must be finite.")


def _integer(digits: str) -> int:
    if len(digits) > MAX_DIGITS:
        raise InputError(f"has a whole number of over {MAX_DIGITS} digits, the limit.")
    return int(digits)


def _require_shallow(content: Any, levels: int) -> None:
    """Raise `RecursionError` beyond this many levels, as `json.loads` does much deeper down."""
    if isinstance(content, list | dict):
        if not levels:
            raise RecursionError
        for item in content.values() if isinstance(content, dict) else content:
            _require_shallow(item, levels - 1)


def _saved(content: Any, title: str) -> SavedPlan:
    if not isinstance(content, dict):
        raise InputError(f"a plan in JSON must be an object by name, got {shown(content)}.")
    if isinstance(content.get("format"), str):
        _require_known_format(content)
    elif not isinstance(content.get("plan"), dict):  # A variable may be called plan or format.
        return SavedPlan(NamedPlan(_values(content), title, typed=True))
    if content.get("objective") in ("Infinity", "-Infinity"):
        raise InputError(f"the solve found no plan: its status is {shown(content.get('status'))}.")
    limits = _limits(_entry(content, "limits", list) or [])
    policy = _entry(content, "policy", dict)
    named = {limit.on for limit in limits if not (limit.unnamed or limit.constraints)} - {None}
    expressions = len(named) + sum(limit.unnamed for limit in limits)
    return SavedPlan(
        _described_plan(content, title),
        _entry(content, "risk", str),
        _entry(content, "sampler", str),
        None if content.get("n") is None else _checks.whole('"n"', content["n"]),
        _entry(content, "solver", str),
        limits,
        None if policy is None else read_policy(policy, expressions),
    )


def _require_known_format(content: dict[str, Any]) -> None:
    if content["format"] != FORMAT:
        raise InputError(f"the format must be {FORMAT!r}, got {quoted(content['format'])}.")
    version = _checks.whole('"format_version"', content.get("format_version"))
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has version {shown(version)} of the plan format, but this release "
            f"reads up to version {FORMAT_VERSION}. Upgrade pyomo-riskqmc."
        )
    for key in _REQUIRED:
        if key not in content or (content[key] is None and key != "sampler"):
            raise InputError(f'a saved plan must have "{key}", but it is missing. Save it again.')


def _entry(content: dict[str, Any], key: str, kind: type) -> Any:
    value = content.get(key)
    if value is not None and not isinstance(value, kind):
        raise InputError(f'"{key}" must be {_KINDS[kind]}, got {shown(value)}.')
    return value


def _values(given: dict[str, Any]) -> dict[str, float]:
    return {name: _checks.number(f"the value of {quoted(name)}", given[name]) for name in given}


def _described_plan(content: dict[str, Any], title: str) -> NamedPlan:
    values = _values(_entry(content, "plan", dict))
    sense = _entry(content, "sense", str)
    if sense not in (None, "minimize", "maximize"):
        raise InputError(f"\"sense\" must be 'minimize' or 'maximize', got {quoted(sense)}.")
    names = _entry(content, "uncertain", list)
    if names and not all(isinstance(name, str) for name in names):
        raise InputError(f'"uncertain" must be a list of names, got {shown(names)}.')
    return NamedPlan(values, title, sense=sense, uncertain=None if names is None else tuple(names))


def _limits(given: list[Any]) -> tuple[SavedLimit, ...]:
    if len(given) > MAX_LIMITS:
        raise InputError(f'"limits" may have {MAX_LIMITS:,} entries, got {len(given):,}.')
    return tuple(map(_limit, given))


def _limit(given: Any) -> SavedLimit:
    if not isinstance(given, dict) or given.get("risk") is None or "on" not in given:
        raise InputError(f'a limit must have "risk", "bound" and "on", got {shown(given)}.')
    names = _entry(given, "constraints", list) or []
    if not all(isinstance(name, str) for name in names):
        raise InputError(f'"constraints" must be a list of names, got {shown(names)}.')
    return SavedLimit(
        _entry(given, "risk", str),
        _checks.number("a limit's bound", given.get("bound")),
        _entry(given, "on", str),
        bool(_entry(given, "unnamed", bool)),
        tuple(names),
    )
