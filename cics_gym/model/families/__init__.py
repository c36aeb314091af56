"""The families of alternatives, by their `type` in an instance file."""

from cics_gym.model.alternative import Alternative
from cics_gym.model.families.additive import AdditiveBox
from cics_gym.model.families.general import GeneralMDP
from cics_gym.model.families.optional_inspection import OptionalInspectionBox
from cics_gym.model.families.pandora import PandoraBox
from cics_gym.model.families.partial_inspection import PartialInspectionBox
from cics_gym.model.families.staged import StagedBox
from cics_gym.model.families.tree import HiddenTree
from cics_gym.model.families.weighing_scale import WeighingScale
from cics_gym.model.record import register_type

FAMILIES: dict[str, type[Alternative]] = {
    family.type: family
    for family in (
        PandoraBox,
        PartialInspectionBox,
        OptionalInspectionBox,
        AdditiveBox,
        WeighingScale,
        StagedBox,
        GeneralMDP,
        HiddenTree,
    )
}


def register_family(family: type[Alternative]) -> type[Alternative]:
    """Let instance files name a family of your own by its `type`. It can be used as a decorator.

    Args:
        family: A frozen dataclass that derives from `Alternative` and sets `type`.

    Returns:
        The same class.

    Raises:
        CICSError: It is not such a class, or another family has its `type`.
    """
    register_type(FAMILIES, family, Alternative)
    return family
