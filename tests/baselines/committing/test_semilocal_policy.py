import itertools
import math
import random

import gymnasium as gym
import numpy as np
import pytest
import samples
from brute_force import BruteForce, independent

import cics_gym as cg

BOX = cg.OptionalInspectionBox([0, 10], [0.5, 0.5], 1)
PAIR = cg.Instance([BOX, BOX], objective="max")


def drawn(seed):
    content = samples.instance(seed, ["optional_inspection"], samples.MATROIDS, "max")
    rng = random.Random(seed)
    return content, [rng.choice([0, 1, rng.random(), rng.random() / 4]) for _ in content["alternatives"]]


def mean_of(spec):
    return np.dot(spec["values"], spec["probs"])


def gain_over(spec, outside):
    """What opening adds to a sure value."""
    return np.dot(np.maximum(np.subtract(spec["values"], outside), 0), spec["probs"]) - spec["cost"]


def is_worth_opening(spec):
    return gain_over(spec, mean_of(spec)) > 1e-12


def value_by_brute_force(content, probs):
    """Over all coins, the optimum of the classical boxes that the marks leave."""
    specs, total = content["alternatives"], 0.0
    for coins in itertools.product([False, True], repeat=len(specs)):
        marked = set()
        for i in sorted(range(len(specs)), key=lambda i: -mean_of(specs[i])):
            if coins[i] and independent(content["constraint"], marked | {i}):
                marked.add(i)
        boxes = [
            {"type": "pandora", "values": [mean_of(spec)], "probs": [1], "cost": 0}
            if i in marked or not is_worth_opening(spec)
            else spec | {"type": "pandora"}
            for i, spec in enumerate(specs)
        ]
        if chance := math.prod(p if coin else 1 - p for p, coin in zip(probs, coins, strict=True)):
            total += chance * BruteForce(content | {"alternatives": boxes}).opt()
    return total


def factor_by_definition(content, probs):
    """The greatest α - β, from the definition in terms of outside options, on a grid of α."""
    alphas, betas = np.linspace(0, 1, 2001), np.zeros(2001)
    for spec, p in zip(content["alternatives"], probs, strict=True):
        if not is_worth_opening(spec):
            continue
        values, mean = np.array(spec["values"], float), mean_of(spec)
        knots = np.unique([0, *values[np.array(spec["probs"]) > 0]])
        index = np.interp(0, [-gain_over(spec, y) for y in knots], knots)
        backup = np.interp(mean, [y + gain_over(spec, y) for y in knots], knots) if spec["cost"] else 0
        opened = np.minimum(values, index)
        free = np.outer(alphas, np.maximum(opened, backup))
        for outside in [*free.T, *[np.full(len(alphas), y) for y in (0, mean, *opened)]]:
            mixed = (1 - p) * np.maximum(opened, outside[:, None]) @ spec["probs"] + p * np.maximum(mean, outside)
            short = np.maximum(free, outside[:, None]) @ spec["probs"] - mixed
            betas = np.maximum(betas, short / (p * mean) if p else np.where(short > 1e-9, np.inf, 0))
    return max(alphas - betas)


@pytest.mark.parametrize("seed", range(60))
def test_semilocal_composition_keeps_its_guarantee_at_any_probabilities(seed):
    content, probs = drawn(seed)
    policy = cg.SemilocalPolicy(probs)
    found, factor = cg.evaluate(policy, content), cg.guarantee(policy, content).factor
    assert found.exact
    assert found.value == pytest.approx(value_by_brute_force(content, probs))
    assert found.value >= factor * BruteForce(content).opt() - 1e-9
    assert -1e-8 <= factor - factor_by_definition(content, probs) <= 1 / 2000


def test_the_papers_probabilities_give_the_policy_semilocal():
    boxes = [
        BOX,
        cg.OptionalInspectionBox([1, 8000], [399 / 400, 1 / 400], 19),
        cg.OptionalInspectionBox([0, 99], [0.9, 0.1], 6.8),
    ]
    shares = [box.cost / box.distribution.mean for box in boxes]
    policy = cg.SemilocalPolicy([r / max(1, 1 + r - 0.1 * r / (1 - r)) for r in shares])
    instance = cg.Instance(boxes, cg.Uniform(2), "max")
    assert cg.evaluate(policy, instance).value == pytest.approx(cg.evaluate("semilocal", instance).value)
    assert cg.guarantee(policy, instance).factor >= cg.guarantee("semilocal", instance).factor == 0.5814


def test_a_sure_coin_is_exact_on_many_boxes():
    found = cg.evaluate(cg.SemilocalPolicy([1] * 30), cg.Instance([BOX] * 30, cg.Uniform(30), "max"))
    assert (found.value, found.exact) == (pytest.approx(150), True)


def test_an_agent_grabs_only_the_marked_box():
    env = gym.make("CICS-v0", instance=PAIR)
    agent, taken = cg.make_agent(cg.SemilocalPolicy([1, 1]), env, seed=0), set()
    for seed in range(10):
        (observation, _), done = env.reset(seed=seed), False
        while not done:
            action, _ = agent.predict(observation)
            taken.add(env.unwrapped.decode_action(action))
            observation, _, done, _, _ = env.step(action)
    assert taken == {(1, "open"), (1, "accept"), (0, "grab"), (0, "accept")}


def test_a_view_does_not_mistake_it_for_other_probabilities():
    view = cg.CommittedView(gym.make("CICS-v0", instance=PAIR), cg.SemilocalPolicy([0.2, 0.2]))
    assert cg.evaluate(cg.make_agent(cg.SemilocalPolicy([0.2, 0.2]), view), PAIR).value == pytest.approx(6.18)
    for other in ("semilocal", cg.SemilocalPolicy([0.2, 0.3])):
        with pytest.raises(cg.NotApplicableError, match="makes the local choices itself"):
            cg.make_agent(other, view)
    with pytest.raises(cg.CICSError, match="commitments: this SemilocalPolicy cannot be written"):
        view.spec.to_json()


@pytest.mark.parametrize(
    ("probs", "instance", "message"),
    [
        (0.5, PAIR, "grab_probs: expected a list"),
        ([0.5, 1.5], PAIR, r"grab_probs\[1\]: must be at most 1"),
        ([-0.1, 0], PAIR, r"grab_probs\[0\]: must not be negative"),
        ([math.nan, 0], PAIR, r"grab_probs\[0\]"),
        ([0.5], PAIR, "grab_probs: has 1 entries, but there are 2"),
        ([0, 0], cg.Instance([BOX, BOX]), "does not apply: .*maximisation only"),
        ([0, 0], cg.Instance([BOX, BOX], cg.Matching([[0, 1], [1, 2]]), "max"), "needs a matroid"),
        ([0], cg.Instance([cg.PandoraBox([1], [1], 0)], objective="max"), "optional_inspection boxes only"),
        ([0], cg.Instance([cg.OptionalInspectionBox([-1], [1], 0)], objective="max"), "not negative"),
    ],
)
def test_bad_input_names_the_field_and_the_cause(probs, instance, message):
    with pytest.raises(cg.CICSError, match=message):
        cg.guarantee(cg.SemilocalPolicy(probs), instance)
