"""Train an actor and a critic in a hand-written torch loop on the native vector form, and score the actor."""

import gymnasium as gym
import torch
from networks import ActionScores, state_values
from task import ENV_ID, OPTIONS, print_gaps
from torch.distributions import Categorical

BATCH = 256


def train(updates: int = 1500) -> ActionScores:
    torch.manual_seed(0)
    # With same-step resets every step is a real decision, so none has to be left out of the loss.
    envs = gym.make_vec(ENV_ID, BATCH, autoreset_mode="SameStep", **OPTIONS)
    actor = ActionScores(envs.single_observation_space, envs.single_action_space)
    critic = state_values(envs.single_observation_space)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=1e-3)

    observations, info = envs.reset(seed=0)
    for _ in range(updates):
        seen, legal = torch.as_tensor(observations), torch.as_tensor(info["action_mask"]).bool()
        choices = Categorical(logits=actor(seen).masked_fill(~legal, -torch.inf))
        actions = choices.sample()
        observations, rewards, terminated, _, info = envs.step(actions.numpy())

        with torch.no_grad():  # nothing is discounted: a cost counts in full whenever it is paid
            still_to_come = critic(torch.as_tensor(observations)).squeeze(-1) * torch.as_tensor(~terminated)
        surprise = torch.as_tensor(rewards, dtype=torch.float32) + still_to_come - critic(seen).squeeze(-1)
        actor_loss = -(surprise.detach() * choices.log_prob(actions)).mean()
        optimiser.zero_grad()
        (actor_loss + surprise.square().mean()).backward()
        optimiser.step()
    return actor


if __name__ == "__main__":
    # `evaluate` takes a torch module that returns logits as it is, and plays its best legal action.
    print_gaps(train(), gym.make(ENV_ID, **OPTIONS))
