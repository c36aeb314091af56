"""Imitate OPT: look at its labels, then train on them by a recipe. Running it again resumes."""

import gymnasium as gym

import cics_gym

env = gym.make("CICS-PBOI-v0", n=3)
env.reset(seed=0)
print("optimal Q-values:", cics_gym.optimal_q_values(env).round(3))

recipe = {
    "name": "imitator",
    "envs": [{"id": "CICS-PBOI-v0", "options": {"n": 4}}],
    "observation": "index",
    "imitation": {"steps": 10_000},
    "validations": 2,
    "validation_instances": 30,
}
agent = cics_gym.train(recipe, "runs/imitator")
print(f"validation gap at n = 4: {agent.training['validation_gap']:.2%}")

larger = cics_gym.instance_set("CICS-PBOI-v0", "validation", n=12)[0]
print(f"at n = 12: agent {cics_gym.evaluate(agent, larger)}, OPT {cics_gym.solve(larger).value:.6g}")
