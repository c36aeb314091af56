"""Play baselines in a plain Gymnasium loop, on the same episodes."""

import gymnasium as gym

import cics_gym

env = gym.make("CICS-PBPI-v0")
for name in ("random", "always-open", "commit", "opt"):
    agent, cost = cics_gym.make_agent(name, env, seed=0), 0.0
    for episode in range(200):
        obs, info = env.reset(seed=episode)
        terminated = False
        while not terminated:
            action, _ = agent.predict(obs, action_masks=info["action_mask"])
            obs, reward, terminated, truncated, info = env.step(action)
            cost -= reward
    print(f"{name:12} mean cost over 200 episodes: {cost / 200:.3f}")
