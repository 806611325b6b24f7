"""Linear regression, sparse or not, when the covariates are noisy or missing."""

from eivomp._corrections.covariate import CovariateCovariance
from eivomp._corrections.instruments import Instruments
from eivomp._corrections.missing import MissingRate
from eivomp._corrections.noise import NoiseCovariance, Reliability
from eivomp._estimators.lasso import CorrectedLasso
from eivomp._estimators.mod_omp import ModOMP
from eivomp._estimators.mu_selector import MUSelector
from eivomp._estimators.regression import EIVRegression
from eivomp._estimators.replicates import from_replicates
from eivomp._estimators.sparse import SparseEIVRegression

__version__ = "0.1.0"

__all__ = [
    "CorrectedLasso",
    "CovariateCovariance",
    "EIVRegression",
    "Instruments",
    "MUSelector",
    "MissingRate",
    "ModOMP",
    "NoiseCovariance",
    "Reliability",
    "SparseEIVRegression",
    "from_replicates",
]
