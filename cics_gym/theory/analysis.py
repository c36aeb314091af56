"""An instance together with what every policy and solver derives from it."""

import math
from collections.abc import Sequence

import numpy as np

from cics_gym import fields
from cics_gym.kernels.activity import clock
from cics_gym.kernels.arrays import Ints
from cics_gym.locks import cached_property
from cics_gym.model.continuous import warn_if_in_outer_bin
from cics_gym.model.distribution import Distribution
from cics_gym.model.game import Game, State
from cics_gym.model.instance import Instance, InstanceLike, as_instance
from cics_gym.model.mdp import MDP
from cics_gym.theory.bounds.potential import Potential
from cics_gym.theory.bounds.potential_choice import make_potential
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.local.local_game import LocalGame
from cics_gym.theory.local.water_filling import Surrogates, water_fill
from cics_gym.theory.precision import Scales, table_scales, warn_past_limit
from cics_gym.theory.tables import Tables, offsets, pack, tabulate


class Analysis:
    def __init__(self, instance: Instance, mdps: Sequence[MDP] | None = None) -> None:
        self.instance = instance
        self.game = Game(instance, mdps)
        if mdps is None:  # stand-ins belong to an instance that was already checked
            self._check_precision()
            for i, each in enumerate(instance.alternatives):
                if each.bin_edges:
                    warn_if_in_outer_bin(
                        each.bin_edges, self.surrogates.index[self.tables.first_state[i]], instance.sign
                    )

    def _check_precision(self) -> None:
        """Warn if the results are too large for float64. The bound is computed only if some number is huge."""
        game, scales = self.game, self._scales
        largest, limit = max(scales.largest, game.constraint.magnitude(game.n)), scales.limit
        most_terms = game.n + len(self.tables.cost) + 1
        if most_terms * largest > limit:
            size = abs(self.potential.value(game.start)) if self.potential.is_informative else largest
            warn_past_limit(size, limit)

    @cached_property
    def _scales(self) -> Scales:
        return table_scales(self.tables)

    @property
    def reach(self) -> float:
        """The reach is the size past which tolerances stop growing."""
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

    def table_states(self, state: State) -> Ints:
        """Return each alternative's state as `tables` numbers it. An accepted one is given its start."""
        return self.tables.first_state[:-1] + np.maximum(state, 0)

    def potential_over(self, menus: Sequence[Sequence[Distribution]]) -> Potential:
        """Return the bound as a function of which of `menus[i]` stands in for each surrogate `i`."""
        atoms = pack([law for menu in menus for law in menu])
        return make_potential(self.game, atoms, offsets([len(menu) for menu in menus]))


def deadline_after(time_limit: float | None) -> float:
    """Give the moment by `clock` at which a limit that starts now ends."""
    if time_limit is None or time_limit == math.inf:
        return math.inf
    return clock() + fields.non_negative(time_limit, "time_limit")


def surrogate_bound(instance: InstanceLike, *, seed: int = 0, time_limit: float | None = None) -> Estimate:
    """Compute the bound that no policy beats: none has a lower expected cost, or a higher expected utility.

    Each alternative is replaced by its `surrogate`, a free random value with the costs of inspection folded in, and the
    bound is the mean result of the best selection of those. It is exact under uniform and partition matroids, and
    wherever the constraint splits into small components. Otherwise it is sampled, with a standard error.

    Args:
        instance: An `Instance`, its dict, or the path of its file.
        seed: Sets the draws of a sampled result.
        time_limit: Seconds after which sampling stops with the draws that it has.

    Returns:
        The bound, as a cost under "min" and a utility under "max".

    Raises:
        LimitError: The time limit leaves too few draws, or a constraint of your own has too many selections to list and
            no `best_selection`.

    Examples:
        >>> import cics_gym as cg
        >>> print(cg.surrogate_bound(cg.example_path("peeking-gap")))
        1.875 (exact)
    """
    deadline, analysis = deadline_after(time_limit), Analysis(as_instance(instance))
    bound = analysis.potential.estimate(analysis.game.start, fields.integer(seed, "seed"), deadline=deadline)
    return bound.signed(analysis.game.sign)
