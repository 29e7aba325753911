"""The functions that mpi-sppy expects of a model module, such as `scenario_creator`.

`callbacks` makes them for a `Program`, and `wrap` around those of a user's module.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

from .. import _checks
from .._defaults import DEFAULT_SAMPLER
from ..errors import InputError, warn
from ..formats.sppy_module import HELPER, imported
from ..modeling.program import Program, reader_of
from ..risk.measure import RiskMeasure
from ..sampling.parsing import as_sampler
from ..sampling.sampler import Sampler
from ..solving.loading import limits_in
from .hooks import Functions, chained_hooks, functions_of
from .option_checks import check_options, check_whole_module, is_batch
from .scenario_models import DrawnModels, OwnModels, Settings
from .scenario_names import NameRange, Names, checked_count, numbered
from .scenario_risk import ScenarioRisk

_FLAGS = {
    "risk": (str, "a risk measure, such as '0.5*mean + 0.5*cvar(0.9)'"),
    "sampler": (str, "such as sobol, lhs, mc, 'sobol(smoothing=0.005)' or 'gauss(3)'"),
    "seed": (int, "the seed of the scenarios"),
    "threshold_bounds": (str, "'LOW HIGH', holding every outcome of the best plan, if asked for"),
    "accuracy": (float, "the error of a measure without a linear form, as a share of the range"),
}
_COMPARED = 32  # At most so many of a module's scenarios are built to check our draws against.
_Flags = tuple[tuple[str, Any], ...]


def callbacks(
    program: Program,
    *,
    risk: RiskMeasure | str = "mean",
    sampler: Sampler | str = DEFAULT_SAMPLER,
    seed: int | None = 0,
    n: int | None = None,
    threshold_bounds: tuple[float, float] | None = None,
    accuracy: float | None = None,
    limits: Any = (),
) -> dict[str, Callable[..., Any]]:
    """The functions of an mpi-sppy model module: ``globals().update(callbacks(program, ...))``.

    The scenarios ``scen0``, ``scen1``, ... are those of `solve` with the same size, sampler and
    seed. Flags such as ``--riskqmc-risk`` override the arguments.

    Args:
        program: The program whose scenarios mpi-sppy is to solve.
        risk: A risk measure that does not couple the scenarios, or its text.
        sampler: A sampler or its text. MMW, which is mpi-sppy's confidence interval on the gap,
            needs one that is random and unbiased.
        seed: The seed of the scenarios. None counts as 0, since all ranks must draw alike.
        n: The number of scenarios, unless ``--num-scens`` or the keyword `num_scens` gives it.
        threshold_bounds: A (low, high) range that holds every outcome of the best plan, to bound
            the measure's thresholds. Without it, bounds are derived, which needs a linear model.
        accuracy: As for `extensive_form`, for a measure without an exact linear form.
        limits: Must be empty, since mpi-sppy cannot decompose a limit.

    Returns:
        The functions, by the names that mpi-sppy looks for.
    """
    reader_of(program)  # Refuses what is no Program.
    refuse_limits(limits)
    options = _checked_options(risk, sampler, seed, threshold_bounds, accuracy)
    theirs: Functions = {"scenario_names_creator": numbered, "kw_creator": _size_keyword}
    return _Module(theirs, n, options, program=program).functions()


def _size_keyword(cfg: Any) -> dict[str, Any]:
    return {"num_scens": cfg.get("num_scens")}


def wrap(
    module: Any,
    *,
    risk: RiskMeasure | str = "mean",
    uncertainty: Mapping[Any, Any] | None = None,
    sampler: Sampler | str = "sobol",
    seed: int | None = 0,
    n: int | None = None,
    threshold_bounds: tuple[float, float] | None = None,
    accuracy: float | None = None,
    limits: Any = (),
) -> dict[str, Callable[..., Any]]:
    """A two-stage mpi-sppy module's functions, made risk-averse: ``globals().update(wrap(...))``.

    The module's flags, names, rho setter, denouement, writers and callbacks keep working. Functions
    that would bypass the measure, such as `average_scenario_creator`, raise an error. Flags such as
    ``--riskqmc-risk`` override the arguments.

    Args:
        module: An mpi-sppy model module, its dotted name or its path.
        risk: A risk measure that does not couple the scenarios, or its text.
        uncertainty: Laws by name, as in `Program.from_scenario_creator`, whose draws replace the
            module's. Without it, the module keeps its own scenarios and probabilities.
        sampler: The sampler that draws from `uncertainty`, as in `callbacks`.
        seed: The seed of those draws, as in `callbacks`.
        n: The number of scenarios, unless ``--num-scens`` or the keyword `num_scens` gives it.
        threshold_bounds: As in `callbacks`. To derive bounds without it, each rank builds every
            scenario once.
        accuracy: As for `extensive_form`, for a measure without an exact linear form.
        limits: Must be empty, since mpi-sppy cannot decompose a limit.

    Returns:
        The functions, by the names that mpi-sppy looks for.

    Notes:
        ``_rho_setter`` and ``scenario_denouement`` find no thresholds in the first stage. Writers,
        callbacks and ``id_fix_list_fct`` run before ours. The object of
        ``get_mpisppy_helper_object`` is wrapped. ``average_scenario_creator``,
        ``feasible_xhat_creator`` and ``sample_tree_scen_creator`` would miss the measure, so
        ``--*-try-jensens-first``, ``--*-try-feasible-xhat-first`` and ``zhat4xhat`` are refused.

        ``--coeff-rho``, ``--sep-rho`` and ``_rho_setter`` see the first scenario's first-stage
        costs in every scenario.

        With `threshold_bounds`, or under the mean, nothing is derived for the module's own
        scenarios. A rank then builds only its share and the first, and the plan gets no bounds from
        us.
    """
    options = _checked_options(risk, sampler, seed, threshold_bounds, accuracy)
    loaded = imported(module) if isinstance(module, str | os.PathLike) else module
    refuse_limits(limits or limits_in(loaded))
    return _wrapped(loaded, n, options, uncertainty)


def _wrapped(module: Any, n: int | None, options: dict[str, Any], uncertainty: Any) -> Functions:
    theirs = functions_of(module)
    functions = _Module(theirs, n, options, uncertainty=uncertainty).functions()

    def helper(cfg: Any) -> Any:
        return SimpleNamespace(**_wrapped(theirs[HELPER](cfg), n, options, uncertainty))

    return functions | ({HELPER: helper} if HELPER in theirs else {})


def refuse_limits(limits: Any) -> None:
    """A limit on risk, or a chance constraint, is one constraint on all scenarios together."""
    if limits:
        raise InputError(
            "mpi-sppy solves each scenario by itself, so it cannot take limits, which tie the "
            "scenarios together. Use solve or certify (riskqmc solve in a command), which take "
            "mpi-sppy modules too, or give extensive_form to a solver."
        )


def _checked_options(
    risk: Any, sampler: Any, seed: int | None, threshold_bounds: Any, accuracy: float | None
) -> dict[str, Any]:
    # Bad arguments are refused now. Any accuracy silences the warning about an approximation, which
    # should wait until the measure is used.
    ScenarioRisk(risk, threshold_bounds, accuracy or 0.1)
    as_sampler(sampler)
    return dict(zip(_FLAGS, (risk, sampler, seed or 0, threshold_bounds, accuracy), strict=True))


def add_flags(cfg: Any) -> None:
    """Declare our flags. mpi-sppy keeps the first declaration of a name."""
    cfg.num_scens_optional()
    for name, (domain, description) in _FLAGS.items():
        cfg.add_to_config(f"riskqmc_{name}", description, domain, default=None)


@dataclass(frozen=True)
class _Request:
    """What `kw_creator` read from the configuration. mpi-sppy copies it at will."""

    flags: _Flags = ()
    size: int | None = None
    batch: bool = False
    lshaped: bool = False


class _LastModels(NamedTuple):
    """The models that were made last, and what they were made for."""

    flags: _Flags
    keywords: dict[str, Any]
    models: DrawnModels | OwnModels


class _Module:
    """Our module functions, wrapped around the user's, which are `theirs`.

    The models come from the `program`, or else from the user's creator.
    """

    def __init__(
        self,
        theirs: Functions,
        n: int | None,
        options: dict[str, Any],
        *,
        program: Program | None = None,
        uncertainty: Any = None,
    ) -> None:
        self._theirs = theirs
        self._n = n
        self._options = options
        self._program = program
        self._uncertainty = uncertainty
        self._keeps_scenarios = program is None and uncertainty is None
        self._names = Names(theirs["scenario_names_creator"])
        self._training_size = n
        self._settings_by_flags: dict[_Flags, Settings] = {}
        self._last: _LastModels | None = None
        self._served: tuple[NameRange, int] | None = None  # The last scenario's sample and place.

    def functions(self) -> Functions:
        return chained_hooks(self._theirs) | {
            "inparser_adder": self.inparser_adder,
            "kw_creator": self.kw_creator,
            "scenario_names_creator": self.scenario_names_creator,
            "scenario_creator": self.scenario_creator,
        }

    def inparser_adder(self, cfg: Any) -> None:
        if "inparser_adder" in self._theirs:
            self._theirs["inparser_adder"](cfg)
        add_flags(cfg)

    def kw_creator(self, cfg: Any) -> dict[str, Any]:
        given = ((name, cfg.get(f"riskqmc_{name}")) for name in _FLAGS)
        flags = tuple((name, value) for name, value in given if value is not None)
        settings = self._settings(flags)
        self._last = None  # The keywords may hold the same objects as before, with other data.
        self._served = None
        keywords = self._keywords(cfg, flags)
        size = cfg.get("num_scens")
        batch = is_batch(cfg)
        if not batch:
            self._training_size = size
        check_whole_module(cfg)
        check_options(cfg, settings.sampler, self._training_size)
        if batch and cfg.get("start") is not None:
            self._names.confirm(cfg.start, size)
        elif not batch and size is not None and not self._keeps_scenarios:
            self._models(flags, keywords).prepare(NameRange(0, checked_count(size)))
        reads_costs = any(map(cfg.get, ("coeff_rho", "sep_rho", "sensi_rho")))
        if reads_costs and cfg.get("default_rho") is None:
            cfg.quick_assign("default_rho", float, 1.0)  # mpi-sppy's, if it sees no rho setter.
        # A program's size is its keyword `num_scens`, which a caller may change.
        request = _Request(flags, None if self._program else size, batch, cfg.get("lshaped_hub"))
        return keywords | {"riskqmc": request}

    def _keywords(self, cfg: Any, flags: _Flags) -> dict[str, Any]:
        """The creator's own keywords. The configuration gets its `num_scens`, if that is known."""
        create: Callable[[Any], Any] = self._theirs.get("kw_creator", lambda cfg: {})
        keywords = dict(create(cfg))
        if cfg.get("num_scens") is not None:
            return keywords
        size = (cfg.get("branching_factors") or [None])[0] or self._default_size(flags, keywords)
        if size is None:
            return keywords
        cfg.quick_assign("num_scens", int, size)
        return dict(create(cfg))

    def _default_size(self, flags: _Flags, keywords: dict[str, Any]) -> int | None:
        models = self._models(flags, keywords)
        if isinstance(models, OwnModels):
            return self._n or self._names.total()
        return models.natural_size(self._n) or self._n

    def scenario_names_creator(self, num_scens: int | None, start: int | None = None) -> list[str]:
        if num_scens is None:
            num_scens = self._n or self._names.total()
        return list(self._names.create(checked_count(num_scens), start).names)

    def scenario_creator(self, scenario_name: str, *, riskqmc: Any = None, **keywords: Any) -> Any:
        request: _Request = riskqmc or _Request()
        if self._program and (unknown := sorted(keywords.keys() - {"num_scens", "cfg"})):
            raise InputError(f"A Program's scenario_creator takes no keyword {unknown[0]}.")
        previous = self._last
        size = request.size or keywords.get("num_scens")
        size = size or (keywords.get("cfg") or {}).get("num_scens")
        size = checked_count(size or self._default_size(request.flags, keywords))
        names, position = self._names.locate(scenario_name, size, request.batch)
        models = self._models(request.flags, keywords)
        if previous and previous is not self._last and self._served == (names, position - 1):
            raise InputError(
                f"{scenario_name} has other keywords than the scenario before it. A sample is "
                "prepared as a whole, so all its scenarios need the very same ones."
            )
        self._served = names, position
        return models.model(scenario_name, names, position, request.lshaped)

    def _settings(self, flags: _Flags) -> Settings:
        if flags not in self._settings_by_flags:
            options = self._options | dict(flags)
            bounds = options["threshold_bounds"]
            bounds = bounds.replace(",", " ").split() if isinstance(bounds, str) else bounds
            risk = ScenarioRisk(options["risk"], bounds, options["accuracy"])
            sampler = as_sampler(options["sampler"])
            seed = _checks.whole("seed", options["seed"], least=0)
            if self._keeps_scenarios:
                if seed or str(sampler) not in ("sobol", "exact"):
                    warn("Without uncertainty=, the sampler and the seed are ignored.")
                sampler = as_sampler("sobol")  # It stands for independent draws, in the checks.
            self._settings_by_flags[flags] = Settings(risk, sampler, seed)
        return self._settings_by_flags[flags]

    def _models(self, flags: _Flags, keywords: dict[str, Any]) -> DrawnModels | OwnModels:
        """The models for these flags and keywords. The last ones are reused if they fit."""
        keywords = {} if self._program else keywords
        last = self._last
        if last is None or last.flags != flags or not _same(last.keywords, keywords):
            last = _LastModels(flags, keywords, self._new_models(self._settings(flags), keywords))
            self._last = last
        return last.models

    def _new_models(self, settings: Settings, keywords: dict[str, Any]) -> DrawnModels | OwnModels:
        if self._program:
            return DrawnModels(self._program, settings)
        creator = partial(self._theirs["scenario_creator"], **keywords)
        if self._uncertainty is None:
            return OwnModels(creator, settings.risk)
        # The creator's first model stands for all, so a few others are compared with it.
        counts = self._training_size or keywords.get("num_scens"), self._names.total(), _COMPARED
        count = min(filter(None, counts))
        names = self._theirs["scenario_names_creator"](count)
        program = Program.from_scenario_creator(creator, names, uncertainty=self._uncertainty)
        return DrawnModels(program, settings)


def _same(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Whether two sets of keywords are surely alike. Objects such as arrays go by identity."""
    return first.keys() == second.keys() and all(
        value is second[key] or (isinstance(value, str | int | float) and value == second[key])
        for key, value in first.items()
    )
