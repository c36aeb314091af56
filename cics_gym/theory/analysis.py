"""An instance together with what every policy and solver derives from it."""

from collections.abc import Sequence
from functools import cached_property

from cics_gym.model.distribution import Distribution
from cics_gym.model.game import Game
from cics_gym.model.instance import Instance, InstanceLike, as_instance
from cics_gym.model.mdp import MDP
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.local_game import LocalGame
from cics_gym.theory.potential import Potential, has_bound, make_potential
from cics_gym.theory.precision import Scales, table_scales, warn_past_limit
from cics_gym.theory.tables import Tables, offsets, pack, tabulate
from cics_gym.theory.water_filling import Surrogates, water_fill


class Analysis:
    def __init__(self, instance: Instance, mdps: Sequence[MDP] | None = None) -> None:
        self.instance = instance
        self.game = Game(instance, mdps)
        if mdps is None:  # stand-ins belong to an instance that was already checked
            self._check_precision()

    def _check_precision(self) -> None:
        """A huge number matters only if it makes the results huge, which is worth finding out only if there is one."""
        game, scales = self.game, self._scales
        largest, limit = max(scales.largest, game.constraint.magnitude(game.n)), scales.limit
        most_terms = game.n + len(self.tables.cost) + 1
        if most_terms * largest > limit:
            size = abs(self.potential.value(game.start)) if has_bound(self.potential) else largest
            warn_past_limit(size, limit)

    @cached_property
    def _scales(self) -> Scales:
        return table_scales(self.tables)

    @property
    def reach(self) -> float:
        """The size past which tolerances stop growing."""
        return self._scales.reach

    @cached_property
    def tables(self) -> Tables:
        return tabulate(self.game.mdps, self.game.sign)

    @cached_property
    def surrogates(self) -> Surrogates:
        return water_fill(self.tables)

    @cached_property
    def potential(self) -> Potential:
        return make_potential(self.game, self.surrogates.atoms, self.tables.first_state)

    @cached_property
    def local_games(self) -> list[LocalGame]:
        return [LocalGame(each, self.game.sign) for each in self.instance.alternatives]

    def potential_over(self, menus: Sequence[Sequence[Distribution]]) -> Potential:
        """The bound as a function of which of `menus[i]` stands in for each surrogate `i`."""
        atoms = pack([law for menu in menus for law in menu])
        return make_potential(self.game, atoms, offsets([len(menu) for menu in menus]))


def surrogate_bound(instance: InstanceLike, *, seed: int = 0) -> Estimate:
    """The expected best selection when each alternative is replaced by its surrogate.

    No policy has a lower cost, or a higher utility. `seed` matters only if the result is sampled.
    """
    analysis = Analysis(as_instance(instance))
    return analysis.potential.estimate(analysis.game.start, seed).signed(analysis.game.sign)
