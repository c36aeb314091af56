"""Train MaskablePPO with plain SB3 code, and score it exactly. Pass a number of steps to train for longer."""

import sys

from sb3_contrib import MaskablePPO

import cics_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 30_000
env = cics_gym.SB3VecEnv("CICS-PBPI-v0", 256, n=4, observation="index", reward="advantage")
model = MaskablePPO(
    cics_gym.EquivariantPolicy, env, gamma=1.0, n_steps=16, batch_size=512, n_epochs=3, learning_rate=1e-3, seed=0
)
log = cics_gym.ProgressLog("runs/ppo.csv", "CICS-PBPI-v0", seed=0, n=4)
model.learn(steps, callback=cics_gym.ProgressCallback(log, every=20_000))
print(cics_gym.score(model, "CICS-PBPI-v0", n=4))
