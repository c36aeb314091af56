"""Masked Q-learning on a core ID, in one file to copy and change. It ends by printing its exact gap to the optimum.

    python examples/dqn_single_file.py --env-id CICS-PBPI-v0 --steps 2000000

The learner sees only raw observations, masks and natural rewards, so it is on the model-free track. It is scored on the
validation set. Keep the test set for the end: `cics-gym benchmark --suite core` uses that.
"""

import argparse
import copy

import gymnasium as gym
import torch
from torch import nn

import cics_gym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--env-id", default="CICS-PBPI-v0")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--steps", type=int, default=2_000_000, help="summed over the parallel environments")
parser.add_argument("--num-envs", type=int, default=256)
parser.add_argument("--batch-size", type=int, default=256)
parser.add_argument("--updates", type=int, default=4, help="after each step of all environments")
parser.add_argument("--learning-rate", type=float, default=3e-3, help="it falls linearly to 0")
parser.add_argument("--advantage-learning", type=float, default=0.7, help="widens the gaps between actions")
parser.add_argument("--temperatures", type=float, nargs=2, default=(0.6, 0.1), help="the first and the last")
parser.add_argument("--target-rate", type=float, default=0.02)
parser.add_argument("--average-rate", type=float, default=0.003)
parser.add_argument("--width", type=int, default=32)
parser.add_argument("--instances", type=int, default=100, help="of the validation set")
parser.add_argument("--records", type=int, default=5, help="how many points the learning curve gets")
parser.add_argument("--log", default="runs/single-file.csv", help="`cics-gym report --curves` draws it")
args = parser.parse_args()


class QNetwork(nn.Module):
    """Each alternative's block of the observation gets the same layers, and hears of the others by pooling."""

    def __init__(self, blocks, columns, actions, width):
        super().__init__()
        self.shape = (blocks, columns)
        self.encode = nn.Sequential(nn.Linear(2 * columns, 2 * width), nn.GLU(), nn.Linear(width, width), nn.ReLU())
        self.own, self.others = nn.Linear(width, width), nn.Linear(2 * width, width)
        self.mix = nn.Sequential(nn.ReLU(), nn.Linear(width, width))
        self.local = nn.Linear(width, actions)
        self.whole = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 2))

    def forward(self, observations):
        x = observations.unflatten(1, self.shape).transpose(0, 1)  # (blocks, batch, columns)
        h = self.encode(torch.cat([4 * x - 1, 2 * x / (x.abs() + 0.1)], dim=-1))  # the second part magnifies costs
        h = h + self.mix(self.own(h) + self.others(pooled(h)))
        value, stop = self.whole(pooled(h)).split(1, dim=1)
        return value + torch.cat([self.local(h).transpose(0, 1).flatten(1), stop], dim=1)


def pooled(h):
    return torch.cat([h.amax(dim=0), h.mean(dim=0)], dim=-1)


def masked(q_values, masks):
    return q_values.masked_fill(~masks, -torch.inf)


def follow(follower, leader, rate):
    for own, theirs in zip(follower.parameters(), leader.parameters(), strict=True):
        own.data.lerp_(theirs.data, rate)


torch.set_num_threads(1)
torch.manual_seed(args.seed)
envs = gym.make_vec(args.env_id, args.num_envs, autoreset_mode="SameStep")
blocks, size = envs.single_observation_space.blocks, envs.single_observation_space.shape[0]
action_count = int(envs.single_action_space.n)
online = QNetwork(blocks, size // blocks, (action_count - 1) // blocks, args.width)
target, average = copy.deepcopy(online), copy.deepcopy(online)
optimizer = torch.optim.Adam(online.parameters(), args.learning_rate, betas=(0.9, 0.99))
log = cics_gym.ProgressLog(args.log, args.env_id, args.seed, instances=args.instances)

# The replay buffer keeps everything, by time and environment. An episode that ends restarts within the same step.
rounds = args.steps // args.num_envs
observations = torch.empty(rounds + 1, args.num_envs, size)
masks = torch.empty(rounds + 1, args.num_envs, action_count, dtype=torch.bool)
actions = torch.empty(rounds, args.num_envs, 1, dtype=torch.long)
rewards, goes_on = torch.empty(2, rounds, args.num_envs)

# Sub-environment i takes seed + i, so the seeds of different runs are kept far apart.
observation, info = envs.reset(seed=args.seed * 1_000_000)
observations[0], masks[0] = torch.from_numpy(observation), torch.from_numpy(info["action_mask"])
for now in range(rounds):
    progress = now / rounds
    first, last = args.temperatures
    with torch.no_grad():  # Boltzmann exploration, over the legal actions only
        logits = masked(online(observations[now]), masks[now]) / (first * (last / first) ** progress)
        actions[now] = torch.multinomial(logits.softmax(dim=1), 1)
    observation, reward, terminated, _, info = envs.step(actions[now, :, 0].numpy())
    observations[now + 1], masks[now + 1] = torch.from_numpy(observation), torch.from_numpy(info["action_mask"])
    rewards[now], goes_on[now] = torch.from_numpy(reward), torch.from_numpy(~terminated)

    optimizer.param_groups[0]["lr"] = args.learning_rate * (1 - progress)
    for _ in range(args.updates):
        t, e = torch.randint(now // 5, now + 1, (args.batch_size,)), torch.randint(args.num_envs, (args.batch_size,))
        q_values = online(observations[t, e])
        taken = q_values.gather(1, actions[t, e])[:, 0]
        with torch.no_grad():  # there is no discount, since the return is the cost itself
            onward = masked(target(observations[t + 1, e]), masks[t + 1, e]).amax(dim=1)
            advantage = (taken - masked(q_values, masks[t, e]).amax(dim=1)).clamp(min=-1)
            wanted = rewards[t, e] + goes_on[t, e] * onward + args.advantage_learning * advantage
        loss = nn.functional.mse_loss(taken, wanted)
        optimizer.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(online.parameters(), 5.0)
        optimizer.step()
        follow(target, online, args.target_rate)
        follow(average, online, args.average_rate)
    if (now + 1) % max(1, rounds // args.records) == 0:
        steps = (now + 1) * args.num_envs
        print(f"step {steps:,}: validation gap {log.record(steps, average):.2%}", flush=True)

# A torch module plays its greatest legal output, and scoring follows every branch of an episode.
for name, policy in {"this agent": average, "commit": "commit", "index": "index"}.items():
    print(f"\n{name}\n{cics_gym.score(policy, args.env_id, instances=args.instances)}")
