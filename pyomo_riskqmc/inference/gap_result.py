"""The result of `gap`."""

from dataclasses import dataclass, field

from ..risk.measure import RiskMeasure
from ..sampling.sampler import Sampler
from ..solving.limits import LimitCheck
from ..solving.result import Plotted


@dataclass(frozen=True)
class Gap(Plotted):
    """A bound on how much worse a plan's true risk is than the best plan's. Never negative.

    `plot` draws the replicates under the bound.

    Attributes:
        bound: The gap is at most this, with the stated `confidence`. It is infinite if the plan
            was seen to have infeasible recourse.
        estimate: The mean of the replicates. It is biased upward.
        value: The plan's out-of-sample risk, in the model's sense. It is biased to the bad side.
            With a holdout it is the risk on those rows, as `evaluate` gives it.
        value_error: Its standard error. It is 0 with one replicate, and with a holdout.
        replicates: The gap estimate of each replication.
        thresholds: The thresholds u from the fresh sample, in the model's sense, by term. A
            threshold function is given at the levels 0.1 to 0.9.
        fresh_excess: How much of the estimate may be due to error in those thresholds. If that is
            much of it, raise `fresh`.
        mixture: For a supremum, the mix of its members that the replications optimised.
        assumption: What the bound takes for granted, beyond feasibility, if anything.
        laws: The data that the laws stand on, if any.
        infeasible_bound: The chance that the plan's recourse is infeasible is at most this, with
            the same confidence. Unless it is 0, `bound` assumes that the recourse never is.
        infeasible_share: The share of the scenarios tried that had infeasible recourse.
        exact: Whether every outcome was used, so that the gap is known.
        valid: False for the same-sample estimator under risk, whose `bound` cannot be trusted.
        n, fresh, third: The sizes of each replication's sample, of the one for the thresholds, and
            of the one for the mixture (0 if none is needed).
        doubt: Why the bound may hold less often than stated: the laws have rare outcomes that the
            samples would miss, or heavy tails. It is part of the `message`.
        message: Why the bound is infinite, wider than it need be, or doubtful, if it is.
        holdout: How many held-out rows the bound stands on. With 0 it is relative to the laws as
            given, and otherwise to the process behind the data. `scope` says so in words.
        limits: Each limit, and whether it is `certified`. The gap is then to the best plan that
            meets them all. With the stated `confidence`, `bound` and the limits' bounds all hold.
        cost_of_limits: About how much better the best plan without the limits is. None if there are
            no limits, or if no such plan was found.

    Notes:
        An outcome is *rare* if its chance is at most 2% and it stands apart: the step to it is over
        half the range of the likelier values, or in a table the next likelier outcome is 100 times
        as likely. The far end of a very heavy tail with a cap counts too, and so do the rare
        outcomes of up to three numbers together. It raises a `doubt` if all samples of the bound
        together would hold it fewer than 5 times. `solve` doubts its sample if that would hold it
        less than once, or with Monte Carlo fewer than 3 times.

        A tail is *heavy* if its quantiles out to 1e-10 grow like those of a law without a third
        moment.

        `fresh_excess` comes from how eight parts of the fresh sample disagree. Under an entropic
        measure there is a warning if it rests on fewer than ten of the fresh scenarios.
    """

    bound: float
    estimate: float
    confidence: float
    value: float
    replicates: tuple[float, ...]
    thresholds: tuple[float, ...]
    fresh_excess: float
    mixture: RiskMeasure | None
    assumption: str
    laws: str
    infeasible_bound: float
    infeasible_share: float
    exact: bool
    valid: bool
    risk: RiskMeasure
    method: str
    n: int
    fresh: int
    third: int
    sampler: Sampler
    seed: int | None
    sense: str
    message: str
    holdout: int = 0
    doubt: str = ""
    limits: tuple[LimitCheck, ...] = ()
    cost_of_limits: float | None = None
    value_error: float = 0.0
    _population: str = field(default="the laws given", repr=False)

    _derived = ("scope",)

    @property
    def scope(self) -> str:
        """What the bound is for, and what it leaves out."""
        if self.holdout:
            return (
                f"The gap is for the process behind the data, judged by {self.holdout:,} held-out "
                "rows. They must be independent draws from it that had no part in the plan."
            )
        subject = "The gap and the limits are" if self.limits else "The gap is"
        if not self.laws:
            return f"{subject} relative to {self._population}."
        check = "evaluate the others" if self.limits else "gap the others as holdout= (--holdout)"
        return (
            f"{subject} relative to {self.laws}, not to the process behind the data. The error "
            "from having only these rows is not in the bound, and is likely the larger. To measure "
            f"it, plan on some of the rows, and give {check}."
        )
