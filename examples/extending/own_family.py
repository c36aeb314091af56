"""A family of your own: an offer that can be haggled down, at a cost per round."""

from dataclasses import dataclass

import cics_gym


@cics_gym.register_family
@dataclass(frozen=True)
class Haggle(cics_gym.Alternative):
    type = "haggle"
    price: float
    cost: float
    rounds: int = 2

    def __post_init__(self):
        super().__post_init__()
        if self.cost < 0:
            raise cics_gym.CICSError("cost: must not be negative")

    def start_key(self):
        return (self.price, self.rounds)

    def action_names(self):
        return ("ask", "agree")

    def expand(self, key):
        """A terminal state's value, or a list of (action, cost, [(next state, probability)])."""
        price, rounds_left = key
        if rounds_left == 0:
            return price
        return [
            ("ask", self.cost, [((0.75 * price, rounds_left - 1), 0.5), ((price, 0), 0.5)]),
            ("agree", 0.0, [((price, 0), 1.0)]),
        ]


if __name__ == "__main__":
    offers = cics_gym.Instance([Haggle(16, cost=1), cics_gym.PandoraBox([10, 20], [0.5, 0.5], cost=1)])
    offers.save("offers.json")
    print("OPT:", cics_gym.solve("offers.json").value)
    print("commit:", cics_gym.evaluate("commit", offers))
