"""Every learner, under the name of its table in a recipe."""

from cics_gym.agents.learners import dqn, imitation, local_q, ppo
from cics_gym.agents.learners.actor_critic import ACTOR_CRITICS
from cics_gym.agents.learners.protocol import Learner

LEARNERS = {
    "imitation": Learner(imitation.Imitation, ACTOR_CRITICS, imitation.make_imitator, "imitation", is_first=True),
    "ppo": Learner(ppo.PPO, ACTOR_CRITICS, ppo.PPOPhase),
    "dqn": Learner(dqn.QLearning, dqn.Q_NETWORKS, dqn.QPhase),
    "local_q": Learner(local_q.LocalQLearning, local_q.CURVE_NETWORKS, local_q.LocalQPhase, "known-constraint"),
}
ARCHITECTURES = {kind: each for learner in LEARNERS.values() for kind, each in learner.architectures.items()}
