"""Our wrappers. Saved Gymnasium specs name this module."""

from cics_gym.envs.committed_view import CommittedView
from cics_gym.envs.language.view import TextView
from cics_gym.envs.mask_wrappers import MaskInObservation

__all__ = ["CommittedView", "MaskInObservation", "TextView"]
