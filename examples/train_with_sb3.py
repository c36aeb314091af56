"""Train MaskablePPO with plain SB3 code, and score it exactly. Pass a number of steps to train for longer."""

import sys

from sb3_contrib import MaskablePPO

import cics_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 30_000
env = cics_gym.SB3VecEnv("CICS-PBPI-v0", 256, n=4, observation="index", reward="advantage")
model = MaskablePPO(
    cics_gym.EquivariantPolicy, env, gamma=1.0, n_steps=16, batch_size=512, n_epochs=3, learning_rate=1e-3, seed=0
)
model.learn(steps)

for instance in cics_gym.instance_set("CICS-PBPI-v0", "validation", n=4)[:3]:
    print(f"agent {cics_gym.evaluate(model, instance, env=env)}, OPT {cics_gym.solve(instance).value:.6g}")
