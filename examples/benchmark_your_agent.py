"""Score a policy of your own against OPT, and see where it loses. From this folder, for a whole table:

cics-gym benchmark CICS-PBPI-v0 --agent benchmark_your_agent:open_everything
"""

import numpy as np

import cics_gym


def open_everything(observation, mask):
    """Each box has the actions open, peek and accept, and column 3 of its block is its value."""
    can_open, _, can_accept = mask[:-1].reshape(-1, 3).T
    if can_open.any():
        return 3 * int(can_open.argmax())
    values = observation.reshape(len(can_open), -1)[:, 3]
    return 3 * int(np.where(can_accept, values, np.inf).argmin()) + 2


if __name__ == "__main__":
    instance = cics_gym.instance_set("CICS-PBPI-Hard-v0", "validation")[0]
    print("own:", cics_gym.evaluate(open_everything, instance))
    print("OPT:", cics_gym.solve(instance).value)
    for kind, loss in cics_gym.regret_breakdown(open_everything, instance)._asdict().items():
        print(f"{kind:20} {loss}")
