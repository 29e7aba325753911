"""Wraps a user's mpi-sppy `scenario_creator`, to give it our scenarios or a risk measure."""

import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache, wraps
from typing import Any

from .. import _checks
from ..errors import InputError, shown
from ..modeling.binding.arguments import Arguments
from ..risk.measure import RiskMeasure
from ..sampling.parsing import as_sampler
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.streams import Stream
from .caller import Caller, current_caller
from .methods import attend_to
from .option_checks import bypass_error, check_caller, check_modes, check_options, is_batch
from .safeguards import plan_costs, safeguard
from .scenario_names import NameRange, checked_count, drawn, number_in
from .scenario_risk import ScenarioRisk, unbounded_thresholds

Creator = Callable[..., Any]


def with_draws(
    scenario_creator: Creator,
    uncertainty: Mapping[Any, Any],
    *,
    n: int | None = None,
    sampler: Sampler | str = "sobol",
    seed: int | None = 0,
    first: int = 0,
) -> Creator:
    """A creator that calls yours with our draws as keyword arguments, and sets the probability.

    Args:
        scenario_creator: Your creator. It takes a scenario's name, and the uncertain values as
            keywords.
        uncertainty: A law for each argument, as in `Program.from_builder`.
        n: The number of scenarios, unless the keyword `num_scens`, or `cfg.num_scens`, gives it.
            Later scenarios come in independent batches, for MMW, which is mpi-sppy's confidence
            interval on the gap. For those, pass `cfg` among your creator's keywords. Or else pass
            `num_scens` among them, give `n` here, and start MMW at a multiple of its batch size.
        sampler: A sampler or its text. MMW needs one that is random and unbiased.
        seed: The seed of the scenarios. None counts as 0, since all ranks must draw alike.
        first: The number that your first scenario's name ends in.
    """
    finish = _Finisher()
    arguments = Arguments(scenario_creator, uncertainty, complete=False)
    chosen_sampler = as_sampler(sampler)
    stream_seed = _checks.whole("seed", seed or 0, least=0)
    first = _checks.whole("first", first, least=0)
    training = n and _checks.whole("n", n)
    accepted = inspect.signature(scenario_creator).parameters
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values())
    withheld = set() if takes_all else {"num_scens", "cfg"} - set(accepted)

    def draw(count: int, sampler: Sampler, stream: Stream) -> Scenarios:
        arguments.source.check(sampler, count)
        return arguments.source.draw(sampler, count, stream)

    sample = lru_cache(maxsize=1)(lambda names: drawn(draw, chosen_sampler, stream_seed, names))

    def creator(scenario_name: str, **keywords: Any) -> Any:
        number = number_in(scenario_name) - first
        cfg = keywords.get("cfg")
        count = keywords.get("num_scens") or (cfg and cfg.get("num_scens"))
        names = _range_of(number, count, training, cfg, chosen_sampler, first)
        scenarios = sample(names)
        position = number - names.start
        passed = {key: value for key, value in keywords.items() if key not in withheld}
        model = scenario_creator(
            scenario_name, **passed | arguments.keywords(scenarios.values[position])
        )
        finish(model, cfg)
        model._mpisppy_probability = float(scenarios.weights[position])
        return model

    return creator


def _range_of(
    number: int, count: Any, training: Any, cfg: Any, sampler: Sampler, first: int
) -> NameRange:
    """The sample that holds the scenario with this number: the training sample, or a batch.

    `count` is the size that the keywords give, and `training` the user's `n`. Either may be None.
    """
    size = checked_count(count or training)
    if number < 0 or (number >= size and not (count and (training or cfg))):
        raise InputError(
            f"The {size:,} scenarios are numbered from {first}, but one is named for "
            f"{number + first}. Set first=. For MMW, pass the keyword cfg, or num_scens and set n=."
        )
    if cfg:
        check_options(cfg, sampler, training if is_batch(cfg) else size)
        if is_batch(cfg) and cfg.get("mmw_start"):
            return NameRange(number - (number - cfg.get("mmw_start")) % size, size)
    if training not in (None, size) and number < training:
        raise InputError(
            f"Scenario {number + first} is one of the n = {training:,} that choose the plan, but "
            f"num_scens is {size:,}. Make them agree, and start MMW at {training} or later."
        )
    return NameRange(number - number % size, size)


def with_risk(
    scenario_creator: Creator,
    risk: RiskMeasure | str,
    *,
    threshold_bounds: tuple[float, float] | None = None,
    accuracy: float | None = None,
) -> Creator:
    """A creator whose scenarios optimise a risk measure, which must not couple them.

    Args:
        scenario_creator: Your creator, or one from `with_draws`.
        risk: The risk measure, or its text.
        threshold_bounds: A (low, high) range that holds the best plan's objective in every
            scenario, to bound the measure's thresholds. Every measure but the mean needs it. A
            range that is too narrow gives false bounds, and a wide one only slows the method.
        accuracy: As for `extensive_form`, for a measure without an exact linear form.

    Notes:
        It and `with_draws` change no other function of your module, so one that you call from
        Python may be risk-neutral. They refuse ``--cvar``, ADMM, the ``--*-try-*-first`` flags and
        ``zhat4xhat``. They also refuse ``--coeff-rho`` and ``--sep-rho`` on a rank whose scenarios
        differ in their first-stage costs.
    """
    if not callable(scenario_creator):
        raise InputError(f"The scenario_creator must be a function, got {shown(scenario_creator)}.")
    scenario_risk = ScenarioRisk(risk, threshold_bounds, accuracy)
    if scenario_risk.lacks_bounds:
        raise unbounded_thresholds("with_risk, unlike wrap, sees only one scenario at a time")
    finish = _Finisher(scenario_risk)

    @wraps(scenario_creator)
    def creator(scenario_name: str, **keywords: Any) -> Any:
        model = scenario_creator(scenario_name, **keywords)
        finish(model, keywords.get("cfg"))
        return model

    return creator


class _Finisher:
    """Gives the models of a creator the measure, if any, and the safeguards.

    Nothing is known of that creator, so any expression may differ between scenarios.
    """

    def __init__(self, risk: ScenarioRisk | None = None) -> None:
        # zhat4xhat may never call the creator. The module's import is our only chance to refuse.
        if "mpisppy.confidence_intervals.zhat4xhat" in current_caller().modules:
            raise bypass_error("sample_tree_scen_creator")
        self._risk = risk

    def __call__(self, model: Any, cfg: Any) -> None:
        caller = current_caller()
        check_caller(caller)
        if cfg:
            check_modes(cfg)
        costs = _costs_to_show(model, caller)
        if self._risk:
            self._risk.apply(model)
            attend_to(caller.method)
        lshaped = caller.lshaped or bool(cfg and cfg.get("lshaped_hub"))
        safeguard(model, lambda expression: True, costs, lshaped=lshaped)


def _costs_to_show(model: Any, caller: Caller) -> list[float]:
    """The scenario's own first-stage costs, for a method that does not take them to be certain."""
    if not caller.hedging or "cross_scen_options" in caller.options:
        return []
    costs = plan_costs(model)
    first_costs = vars(caller.method).setdefault("_riskqmc_costs", costs)
    if costs != first_costs and {"coeff_rho_options", "sep_rho_options"} & set(caller.options):
        raise InputError(
            "The first-stage costs differ between scenarios, and so would a rho that is read from "
            "them, which makes Lagrangian bounds false. Use --default-rho, or rq.sppy.wrap."
        )
    return costs
