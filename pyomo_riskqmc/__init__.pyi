"""The public names. `lazy_loader` reads this file, and so do type checkers."""

from . import sppy as sppy
from ._progress import Progress as Progress
from .backend import Status as Status
from .equilibria.equilibrium import Equilibrium as Equilibrium, equilibrium as equilibrium
from .errors import (
    InputError as InputError,
    RiskQMCError as RiskQMCError,
    RiskQMCWarning as RiskQMCWarning,
    SolveError as SolveError,
)
from .inference.certification import Certificate as Certificate, certify as certify
from .inference.gap_result import Gap as Gap
from .inference.gaps import gap as gap
from .inference.hypotheses import (
    HypothesisTest as HypothesisTest,
    hypothesis_test as hypothesis_test,
)
from .inference.intervals import (
    Interval as Interval,
    risk_interval as risk_interval,
    value_interval as value_interval,
)
from .modeling.program import Program as Program
from .reporting.page import write_report as write_report
from .risk.entropic import Entropic as Entropic
from .risk.measure import RiskMeasure as RiskMeasure, ThresholdForm as ThresholdForm
from .risk.polyhedral import CVaR as CVaR, Mean as Mean, WorstCase as WorstCase
from .risk.quadrangle import Quadrangle as Quadrangle
from .risk.semideviation import MeanSemideviation as MeanSemideviation
from .risk.spectral import Spectral as Spectral
from .risk.supremum import Supremum as Supremum
from .sampling.gauss import Gauss as Gauss
from .sampling.law import Law as Law
from .sampling.laws.affine import Affine as Affine
from .sampling.laws.copula import Copula as Copula
from .sampling.laws.covariance import (
    nearest_correlation as nearest_correlation,
    time_correlation as time_correlation,
)
from .sampling.laws.discrete import Discrete as Discrete
from .sampling.laws.empirical import Empirical as Empirical
from .sampling.laws.normal import LogNormal as LogNormal, Normal as Normal
from .sampling.laws.rounding import clipped as clipped, rounded as rounded
from .sampling.points.base import PointSet as PointSet
from .sampling.points.basic import (
    Halton as Halton,
    Hammersley as Hammersley,
    LatinHypercube as LatinHypercube,
    MonteCarlo as MonteCarlo,
    Sobol as Sobol,
)
from .sampling.points.digital import Faure as Faure, Niederreiter as Niederreiter
from .sampling.points.discrepancy import discrepancy as discrepancy
from .sampling.points.lattice import Lattice as Lattice
from .sampling.points.padded import Padded as Padded
from .sampling.rare.importance import Importance as Importance
from .sampling.sampler import Exact as Exact, Sampler as Sampler
from .sampling.scenarios import Scenarios as Scenarios
from .solving.extensive import extensive_form as extensive_form
from .solving.limits import Chance as Chance, Limit as Limit, LimitCheck as LimitCheck
from .solving.loading import load as load
from .solving.solution import Solution as Solution
from .solving.solve import solve as solve
from .studies.check.checking import Check as Check
from .studies.comparison import Comparison as Comparison, compare as compare
from .studies.convergence_rates import (
    Convergence as Convergence,
    ConvergenceRow as ConvergenceRow,
    convergence as convergence,
)
from .studies.drivers import Driver as Driver
from .studies.evaluation import Evaluation as Evaluation, evaluate as evaluate
from .studies.frontiers import (
    Frontier as Frontier,
    FrontierPoint as FrontierPoint,
    frontier as frontier,
)
from .studies.information import (
    InformationValue as InformationValue,
    information_value as information_value,
)
from .studies.out_of_sample import Statistic as Statistic

__version__: str
