"""A Pyomo model with its first stage and its uncertainty."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from .. import _upcalls
from .._defaults import DEFAULT_SAMPLER, DEFAULT_SIZE
from ..backend import SolverOptions
from ..errors import InputError, listing, shown
from ..sampling.parsing import as_sampler
from ..sampling.sampler import Sampler
from ..sampling.scenarios import Scenarios
from ..sampling.streams import Purpose, Stream, chosen_seed
from .builder_reader import BuilderReader
from .built.creators import Creator
from .creator_reader import CreatorReader
from .creator_with_laws import CreatorWithLaws
from .model_reader import ModelReader
from .readers import Reader

if TYPE_CHECKING:
    from ..risk.measure import RiskMeasure
    from ..solving.limits import Chance, Limit
    from ..studies.check.checking import Check


class Program:
    """A two-stage stochastic program: a Pyomo model, what is decided now, and what is uncertain.

    Every other variable is recourse, decided once the uncertain values are known. The model is
    read anew by each solve, so later changes to it count, and it is never written to.

    Args:
        model: A ConcreteModel with one active objective, of either sense.
        first_stage: The variables that are decided now: Vars, members of Vars, slices, or names.
        uncertainty: ``(target, law)`` pairs, or a dict of laws by the targets' names. A law is a
            probability distribution. A target is a mutable Param or a fixed Var, one of its
            members, a name, or a list of these. If a target has several entries, a univariate law
            is drawn independently for each, a dict of laws is matched to them by index, a list of
            laws by position, and a joint law covers them together. Different pairs are independent.
        convex: Declares that the model is convex in all its variables together, in every scenario.
            This is not checked. The optimum of a local solver such as Ipopt then counts as a bound.
            Linear and quadratic models do not need it.

    >>> import pyomo.environ as pyo
    >>> import pyomo_riskqmc as rq
    >>> m = pyo.ConcreteModel("newsvendor")
    >>> m.demand = pyo.Param(mutable=True)
    >>> m.order = pyo.Var(bounds=(0, 40))
    >>> m.sold = pyo.Var(bounds=(0, m.demand))
    >>> m.stock = pyo.Constraint(expr=m.sold <= m.order)
    >>> m.profit = pyo.Objective(expr=5 * m.sold - 2 * m.order, sense=pyo.maximize)
    >>> program = Program(
    ...     m, first_stage=[m.order], uncertainty=[(m.demand, rq.Discrete([10, 20, 30, 40]))]
    ... )
    >>> rq.solve(program, sampler="exact").plan
    {'order': 30.0}

    Notes:
        Pyomo's extensions turn some Params into plain numbers. That is checked for each law out to
        a tail probability of 1e-6, and for the scenarios that you solve or score.

        - ``gdp.bigm`` is refused if an M that it estimated is too small for some scenario. A
          ``bigM`` that you give is your own promise.
        - ``gdp.hull`` is refused if the variables' bounds, or Params that stand beside variables,
          differ by scenario. A bound from ``setub`` or ``setlb`` leaves no trace of its Param, so
          it may get only a warning.
        - ``gdp.mbigm``, and others that solve or merge constraints, are refused if an uncertain
          Param is involved.
        - ``Piecewise`` is refused if the function's values hold an uncertain Param. Use
          ``pw_repn="INC"``, since the default needs SOS constraints.

        Scenarios outside a Param's ``within=``, or against its ``validate=`` rule, are used with a
        warning. If you replace a first-stage Var or an uncertain Param, make the Program anew.
    """

    def __init__(
        self, model: Any, *, first_stage: Any, uncertainty: Any, convex: bool = False
    ) -> None:
        self._reader: Reader = ModelReader(model, first_stage, uncertainty, convex)

    @classmethod
    def from_builder(
        cls,
        build: Callable[..., Any],
        *,
        first_stage: Any,
        uncertainty: Mapping[Any, Any],
        convex: bool = False,
    ) -> "Program":
        """A program from a function that builds one scenario's model from plain numbers.

        If `build` only does arithmetic on its arguments, one model serves all scenarios, as with
        Params. To find that out, it is called once with symbols in place of numbers. If it does
        more, it is called once for each distinct scenario, and again after a change to the Python
        variables that it reads. After a change to a file that it reads, make the Program anew.

        Args:
            build: ``build(**values)`` returns one scenario's model.
            first_stage: The names of the Vars, or members of Vars, that are decided now.
            uncertainty: A law for each uncertain argument, by its name. With a univariate law,
                `build` receives a float. With a dict of laws, or a joint law with labels, it
                receives a dict. With a list of laws, or any other joint law, it receives an array.
                A key that is a tuple of names gives those arguments one joint law.
            convex: As for `Program` itself.

        Notes:
            The one model must also agree with real ones at a few draws, and at each argument's
            extremes. Anything that needs a number or its type, such as ``max(d - 150, 0)``,
            ``value(d)`` or ``Param(initialize=d)``, ends that attempt silently. Workers and MPI
            ranks then share the building.

            What has been built is kept for later calls. It is dropped if the environment has
            changed, or if the variables that `build` reads cannot be pickled. The state of
            installed packages is not watched. Changes to ``program.model`` have no effect.
        """
        program = cls.__new__(cls)
        program._reader = BuilderReader(build, first_stage, uncertainty, convex)
        return program

    @classmethod
    def from_scenario_creator(
        cls,
        creator: Callable[..., Any],
        names: Iterable[str] | Callable[..., Any],
        *,
        kwargs: Mapping[str, Any] | None = None,
        uncertainty: Any = None,
        convex: bool = False,
    ) -> "Program":
        """A program from an mpi-sppy scenario creator, which needs no change.

        The first stage, the sense and the probabilities are read from its models. Each name must
        give the same model every time.

        Args:
            creator: ``creator(name, **kwargs)`` returns one scenario's model, with its root node.
            names: The scenarios' names. A list is the whole distribution: a solve uses all of it
                if no sampler is named and it has at most `n` names. A function
                ``names(count, start=)`` is an endless supply, each name an independent draw.
            kwargs: The creator's other arguments.
            uncertainty: Laws by name, for mutable Params or fixed Vars of the creator's model. They
                replace its own draws, so that QMC and smoothing apply. Models that differ in
                anything else are refused.
            convex: As for `Program` itself.

        Notes:
            The first stage is the root's ``nonant_list`` and ``nonant_ef_suppl_list``, without its
            surrogates. A list of names is built whole, even if it is sampled, since only the models
            know the probabilities. These must add up to 1, and a model without
            ``_mpisppy_probability`` has an equal share. An endless supply is asked for random names
            that start at 1 to 10^9. If a creator draws from one shared stream, workers refuse it
            and MPI ranks work alone, since they would all make the same draws.

            With `uncertainty`, the first name's model stands for all. It is compared with the model
            of every other listed name, or of 32 names of a supply. That catches other uncertain
            data, and a Param whose value a rule has baked in, unless that value is the same for all
            names.

            Without `uncertainty`, all that is known of a scenario is its model:

            - Tables of scenarios have the one column ``scenario``. It holds the number that the
              name ends in, or else its position in the list. In a supply it is the ``start``.
            - The drivers are the coefficients, costs and bounds in which linear models differ,
              under a Param's name where they copy one. Nonlinear models have none.
            - `information_value` averages each of those numbers for the mean scenario. It is
              refused for a supply, for nonlinear models, and where rows or variables differ.
            - Limits name their Expression, Var or Constraint.
            - Gauss rules and smoothed recourse are refused.
        """
        program = cls.__new__(cls)
        maker = Creator.of(creator, names, kwargs)
        if uncertainty is None:
            program._reader = CreatorReader(maker, convex)
        else:
            program._reader = CreatorWithLaws(maker, uncertainty, convex)
        return program

    @property
    def model(self) -> Any:
        """The Pyomo model.

        For a builder it is the model at the middle of the laws, and for a scenario creator that of
        the first scenario.
        """
        return self._reader.model

    @property
    def first_stage(self) -> tuple[str, ...]:
        """The full names of the first-stage variables, which are the keys of a plan."""
        return tuple(variable.name for variable in self._reader.plan())

    @property
    def uncertain(self) -> tuple[str, ...]:
        """The full names of the uncertain Params or arguments, one for each scenario column."""
        return self._reader.source.names

    def scenarios(
        self,
        n: int = DEFAULT_SIZE,
        sampler: Sampler | str = DEFAULT_SAMPLER,
        seed: int | None = None,
    ) -> Scenarios:
        """The scenarios that `solve` uses when it is given the same three arguments.

        Args:
            n: The number of scenarios. A sampler such as `Exact` ignores it.
            sampler: A sampler, or its text, such as ``"lhs"``.
            seed: Reproduces the scenarios. With None, one is drawn and recorded in the result.
        """
        stream = Stream(chosen_seed(seed), Purpose.PLAN)
        return reader_of(self).draw(n, as_sampler(sampler), stream)

    def check(
        self,
        *,
        risk: "RiskMeasure | str" = "mean",
        n: int = DEFAULT_SIZE,
        sampler: Sampler | str = DEFAULT_SAMPLER,
        solver: str = "highs",
        solver_options: SolverOptions | None = None,
        limits: "Iterable[Limit | Chance]" = (),
    ) -> "Check":
        """Show how the program was read, and warn of what may go wrong in `solve`.

        Give it the arguments that you mean to give `solve`. It runs a few small solves, of at most
        five seconds each. Read the result's list of recourse variables, since the test for
        variables that are missing from `first_stage` does not catch them all.

        Args:
            risk: A risk measure, or its text.
            n: The number of scenarios.
            sampler: A sampler, or its text.
            solver: The solver's name.
            solver_options: Options for the solver.
            limits: Risk constraints (`Limit`) and chance constraints (`Chance`).

        Notes:
            The solves take 32 scenarios, or 128 under limits, which are always the same. Their
            plan, and up to three plans for a single scenario, then meet 256 new scenarios.

            At most eight recourse variables are tried as forgotten first-stage ones. Stocks, and
            others that only keep the books, are passed over. A variable is suspect if deciding it
            now is feasible and worse, and one of these holds:

            - Other members of its Var are in the first stage.
            - Its constraints, bounds and cost are all certain.
            - It looks like a forward contract. Its price is known, and it either earns or stands in
              an equation beside something with an uncertain price. It shares no constraint with the
              first stage, and the other recourse can absorb any scenario without it.
        """
        return _upcalls.check_program(self, risk, n, sampler, solver, solver_options, limits)

    def __repr__(self) -> str:
        first_stage = listing(self.first_stage, 3) or "empty"
        uncertain = listing(self.uncertain, 3) or "nothing"
        return f"<Program {self.model.name}: first stage {first_stage}; uncertain {uncertain}>"


def reader_of(program: Program) -> Reader:
    """How the rest of the library reaches into a program. Refuses anything but a `Program`."""
    if not isinstance(program, Program):
        raise InputError(
            f"Expected a Program, got {shown(program)}. Wrap a model with "
            "Program(model, first_stage=..., uncertainty=...), or use load(...)."
        )
    program._reader.refresh()
    return program._reader
