"""What a segment costs. Every search takes these by name or as objects."""

from skcpd.costs._base import BaseCost
from skcpd.costs._families import BernoulliCost, GammaCost, PoissonCost
from skcpd.costs._location import L1Cost, L2Cost
from skcpd.costs._models import CostModel, LevelCostModel, LikelihoodModel
from skcpd.costs._nonparametric import EmpiricalCost, RankCost, RBFCost
from skcpd.costs._regression import ARCost, LinearCost, RegressionCost
from skcpd.costs._spread import NormalCost, VarianceCost

COSTS: dict[str, type[BaseCost]] = {
    "l2": L2Cost,
    "l1": L1Cost,
    "normal": NormalCost,
    "variance": VarianceCost,
    "poisson": PoissonCost,
    "bernoulli": BernoulliCost,
    "gamma": GammaCost,
    "linear": LinearCost,
    "regression": RegressionCost,
    "ar": ARCost,
    "rank": RankCost,
    "empirical": EmpiricalCost,
    "rbf": RBFCost,
}

__all__ = [
    "COSTS",
    "ARCost",
    "BaseCost",
    "BernoulliCost",
    "CostModel",
    "EmpiricalCost",
    "GammaCost",
    "L1Cost",
    "L2Cost",
    "LevelCostModel",
    "LikelihoodModel",
    "LinearCost",
    "NormalCost",
    "PoissonCost",
    "RBFCost",
    "RankCost",
    "RegressionCost",
    "VarianceCost",
]
