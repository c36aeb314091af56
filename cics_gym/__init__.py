"""Gymnasium environments for Costly Information Combinatorial Selection, with exact optima.

Importing the package registers the environment IDs. Everything else loads on first use.

The names here are the public interface, together with the environment IDs, the command line and the file formats.
Submodules are internal. Wherever an `instance` is taken, a path or a dict does too. Values are costs under the
objective "min" and utilities under "max", and OPT is the best expected result of any policy.
"""

import importlib
from typing import Any

from cics_gym.envs.registry import register_all
from cics_gym.shipped import register_shipped_agents

__version__ = "0.2.0"

# `__init__.pyi` has the same names for type checkers, and a test keeps the two alike.
_MODULES = {
    "errors": ("CICSError", "CICSWarning", "IllegalActionError", "LimitError", "NotApplicableError"),
    "storage": ("example_path",),
    "model.instance": ("Instance",),
    "model.cases": ("Cases",),
    "model.distribution": ("Distribution",),
    "model.alternative": ("Alternative",),
    "model.features": ("Features",),
    "model.families": ("register_family",),
    "model.families.pandora": ("PandoraBox",),
    "model.families.partial_inspection": ("PartialInspectionBox",),
    "model.families.optional_inspection": ("OptionalInspectionBox",),
    "model.families.additive": ("AdditiveBox", "Part"),
    "model.families.weighing_scale": ("WeighingScale",),
    "model.families.staged": ("NoisyTest", "StagedBox"),
    "model.families.tree": ("HiddenTree",),
    "model.families.general": ("GeneralMDP",),
    "model.constraints": ("register_constraint",),
    "model.constraints.base": ("Constraint",),
    "model.constraints.partition": ("Partition", "Uniform"),
    "model.constraints.graphic": ("Graphic",),
    "model.constraints.transversal": ("Transversal",),
    "model.constraints.linear": ("Linear",),
    "model.constraints.matroid": ("Matroid", "OracleMatroid"),
    "model.constraints.matching": ("Matching",),
    "model.constraints.set_cover": ("SetCover",),
    "model.constraints.facility_location": ("FacilityLocation",),
    "model.constraints.set_cost": ("SetCost",),
    "theory.estimate": ("Estimate",),
    "theory.curves": ("index", "optimality_curve", "surrogate"),
    "theory.analysis": ("surrogate_bound",),
    "theory.commitment": ("Commitment", "all_commitments"),
    "theory.factors": ("local_factor", "pointwise_factor"),
    "theory.box_parameters": ("backup_index", "kappa"),
    "theory.coupling": ("dominance_coupling",),
    "theory.amortization": ("amortize", "cost_shares"),
    "baselines.certificates": ("guarantee", "semilocal_range"),
    "envs.wrappers": ("CommittedView", "MaskInObservation"),
    "baselines.solution": ("Solution", "commitment_gap", "solve"),
    "baselines.committing_policy": ("CommittingPolicy", "SemilocalPolicy", "commitment_for"),
    "baselines.advice": ("advise",),
    "problems.generators": ("Generator", "register_generator"),
    "baselines.policies": ("register_policy",),
    "problems.instance_sets": ("case_set", "instance_set"),
    "evaluation.agent": ("make_agent",),
    "evaluation.outside.adapter": ("adapt",),
    "evaluation.expectation": ("evaluate", "loss_to_bound"),
    "evaluation.backtests.backtest": ("backtest",),
    "evaluation.backtests.teacher": ("fitted_q_values",),
    "evaluation.regret": ("regret_breakdown",),
    "evaluation.q_values": ("optimal_q_values",),
    "benchmark.mining.climb": ("mine",),
    "benchmark.results": ("read_results",),
    "benchmark.reports.statistics": ("score_matrices",),
    "agents.vec_env": ("SB3VecEnv",),
    "agents.trained": ("load_agent",),
    "agents.equivariant": ("EquivariantPolicy",),
    "agents.structured": ("StructurePolicy",),
    "agents.dqn.algorithm": ("MaskableDQN",),
    "agents.training": ("train",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
# `import *` leaves out what needs the `train` extra.
__all__ = sorted(name for name, home in _HOMES.items() if not home.startswith("agents"))


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cics_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(f"cics_gym.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]


register_all()
register_shipped_agents()
