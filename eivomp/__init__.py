"""Linear regression, sparse or not, when the covariates are noisy or missing."""

from eivomp._corrections.covariate import CovariateCovariance
from eivomp._corrections.instruments import Instruments
from eivomp._corrections.missing import MissingRate
from eivomp._corrections.noise import NoiseCovariance, Reliability
from eivomp._estimators.mod_omp import ModOMP
from eivomp._estimators.regression import EIVRegression
from eivomp._estimators.replicates import from_replicates

__version__ = "0.1.0"

__all__ = [
    "CovariateCovariance",
    "EIVRegression",
    "Instruments",
    "MissingRate",
    "ModOMP",
    "NoiseCovariance",
    "Reliability",
    "from_replicates",
]
