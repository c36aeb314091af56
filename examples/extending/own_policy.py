"""A named policy of your own: open the box with the best mean, and take whatever is in it."""

import cics_gym


def best_mean(instance, states, legal):
    """`states` names what is known of each alternative, and `legal` lists (alternative, action) pairs."""
    moves = [(i, action) for i, action in legal if action in ("open", "accept")]
    if not moves:
        return (None, "stop")
    best = min if instance.objective == "min" else max
    return best(moves, key=lambda move: instance.alternatives[move[0]].distribution.mean)


cics_gym.register_policy("best-mean", best_mean, "open the box with the best mean, and take it")

if __name__ == "__main__":
    print("best-mean:", cics_gym.evaluate("best-mean", cics_gym.example_path("suppliers")))
