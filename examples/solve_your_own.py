"""Build an instance in Python, solve it, and see what committing costs."""

import cics_gym

suppliers = cics_gym.Instance(
    [
        cics_gym.PartialInspectionBox([0, 2], [0.5, 0.5], open_cost=1, peek_cost=0.25, name="new"),
        cics_gym.PandoraBox([2, "inf"], [0.5, 0.5], cost=0, name="old"),
    ],
    constraint=cics_gym.Uniform(k=1),
    objective="min",
)

solution = cics_gym.solve(suppliers)
print("OPT:", solution.value)
print("Q-values at the start:", solution.q_values())
print("best move once 'old' shows 2:", solution.action(["closed", "opened 2"]))
print("bound:", cics_gym.surrogate_bound(suppliers))
print("commit:", cics_gym.evaluate("commit", suppliers))
print("commitment gap:", cics_gym.commitment_gap(suppliers))
