"""The paper's theorems, with brute force as the judge."""

import contextlib
import itertools
import math
import random

import pytest
import samples
from brute_force import BruteForce
from playing import played_value

import cics_gym as cg
from cics_gym.baselines.heuristics.frugal import frugal_algorithm
from cics_gym.baselines.policies import policy_names
from cics_gym.baselines.registry import Author

PHI = (1 + math.sqrt(5)) / 2


def drawn_surrogates(content):
    laws = [cg.surrogate(each, content["objective"]) for each in cg.Instance.from_dict(content).alternatives]
    for atoms in itertools.product(*[zip(law.values, law.probs, strict=True) for law in laws]):
        yield [value for value, _ in atoms], math.prod(prob for _, prob in atoms)


@pytest.mark.parametrize("constraint", samples.CONSTRAINTS)
@pytest.mark.heavy
def test_the_bound_is_below_opt_and_opt_below_every_policy(constraint):
    for seed in range(28):
        families = samples.FAMILIES if seed % 2 else [samples.FAMILIES[seed // 2 % len(samples.FAMILIES)]]
        content = samples.instance(seed, families, (constraint,))
        content = samples.rescaled(content, plus=-6) if seed % 5 == 0 else content
        reference = BruteForce(content)
        sign, optimum, bound = reference.sign, reference.opt(), cg.surrogate_bound(content)
        assert bound.value == pytest.approx(
            sum(p * reference.offline(w) for w, p in drawn_surrogates(content)), abs=1e-9
        )
        assert sign * bound.value <= sign * optimum + 1e-9
        values = {}
        for name in policy_names(Author.BASELINE):
            with contextlib.suppress(cg.NotApplicableError):
                values[name] = cg.evaluate(name, content).value
                assert values[name] == pytest.approx(played_value(name, content), abs=1e-9), name
                assert sign * optimum <= sign * values[name] + 1e-9, name
        assert values["opt"] == pytest.approx(optimum, abs=1e-9)
        assert (
            sign * values["best-commit"]
            <= sign * min(values["commit"], values["best-local"], key=lambda v: sign * v) + 1e-9
        )


@pytest.mark.parametrize(
    ("name", "family", "objective", "factor"),
    [
        ("peek-sqrt2", "partial_inspection", "min", math.sqrt(2)),
        ("peek-phi", "partial_inspection", "min", PHI),
        ("always-peek", "partial_inspection", "min", 2),
        ("cheapest-first", "additive", "min", 2),
        ("static-order", "additive", "min", PHI),
        ("root-dominant", "additive", "min", 2),
        ("local-hedging", "optional_inspection", "min", 4 / 3),
        ("halving", "weighing_scale", "min", math.inf),  # its computed local factor is the guarantee
        ("semilocal", "optional_inspection", "max", 0.5814),
        ("open-or-grab", "optional_inspection", "max", 0.5),
    ],
)
@pytest.mark.sweep(5)
def test_each_rule_keeps_its_guarantee(name, family, objective, factor):
    lossy = 0
    for seed in range(80):
        content = samples.instance(seed, (family,), samples.MATROIDS, objective)
        if name == "always-peek":  # the theorem assumes that a peek costs no more than opening
            content["alternatives"] = [
                box | {"open_cost": box["open_cost"] + box["peek_cost"]} for box in content["alternatives"]
            ]
        reference, certified = BruteForce(content), cg.guarantee(name, content).factor
        value, sign = cg.evaluate(name, content).value, reference.sign
        assert sign * certified <= sign * factor + 1e-9
        assert certified == math.inf or sign * value <= sign * certified * reference.opt() + 1e-9
        lossy += abs(value - reference.opt()) > 1e-6
    assert lossy, "the sample must hold an instance on which the rule loses"


@pytest.mark.parametrize("constraint", samples.CONSTRAINTS)
@pytest.mark.sweep(4)
def test_local_factors_compose_on_mixed_instances(constraint):
    checked = 0
    for seed in range(40):
        rng, content = random.Random(seed), samples.instance(seed, constraints=(constraint,))
        instance, reference = cg.Instance.from_dict(content), BruteForce(content)
        chosen = cg.CommittingPolicy([rng.choice(list(cg.all_commitments(each))) for each in instance.alternatives])
        for policy in (chosen, "commit", "best-local"):
            if (factor := cg.guarantee(policy, instance).factor) < math.inf:
                checked += 1
                assert reference.sign * (cg.evaluate(policy, instance).value - factor * reference.opt()) <= 1e-9
    assert checked > 80


@pytest.mark.parametrize(
    ("constraint", "algorithm"),
    [
        ("matching", "greedy"),
        ("set_cover", "greedy"),
        ("set_cover", "primal-dual"),
        ("facility_location", "greedy-star"),
    ],
)
def test_a_frugal_policy_equals_its_algorithm_on_drawn_surrogates(constraint, algorithm):
    for seed in range(60):
        content = samples.instance(seed, ("chain", "pandora"), (constraint,), n=4)
        reference, rule = BruteForce(content), cg.Instance.from_dict(content).constraint
        frugal, sign, expected = frugal_algorithm(rule, algorithm), reference.sign, 0
        for weights, prob in drawn_surrogates(content):
            picks = [i for i in frugal.picks([sign * w for w in weights]) if sign > 0 or weights[i] > 0]
            result = sum(weights[i] for i in picks) + reference.final_cost(frozenset(picks))
            assert sign * (result - frugal.factor * reference.offline(weights)) <= 1e-9
            expected += prob * result
        assert cg.evaluate(cg.CommittingPolicy("commit", algorithm), content).value == pytest.approx(expected, abs=1e-9)


def as_chain(commitment):
    mdp, (choice,) = commitment.alternative.mdp, commitment.choices
    states = {str(s): {"value": 0 if actions else mdp.values[s]} for s, actions in enumerate(mdp.actions)}
    for s, at in enumerate(choice):
        if at >= 0:
            _, cost, successors, probs = mdp.actions[s][at]
            states[str(s)] = {
                "actions": {"go": {"cost": cost, "next": dict(zip(map(str, successors), probs, strict=True))}}
            }
    return {"type": "mdp", "start": "0", "states": states}


@pytest.mark.parametrize("constraint", samples.CONSTRAINTS)
def test_best_commit_is_the_best_opt_over_all_committed_instances(constraint):
    for seed in range(8):
        content = samples.instance(seed, ("partial_inspection", "optional_inspection", "staged"), (constraint,), n=3)
        menus = [list(map(as_chain, cg.all_commitments(each))) for each in cg.Instance.from_dict(content).alternatives]
        optima = [BruteForce(content | {"alternatives": chains}).opt() for chains in itertools.product(*menus)]
        best = min(optima) if content["objective"] == "min" else max(optima)
        assert cg.evaluate("best-commit", content).value == pytest.approx(best, abs=1e-9)
        assert cg.commitment_gap(content).value * BruteForce(content).opt() == pytest.approx(best, abs=1e-9)


def test_a_randomised_commitment_is_worth_the_mean_of_its_falls():
    instance = cg.instance_set("CICS-PBPI-v0", "validation", n=2)[0]

    def value(first):
        return cg.evaluate(cg.CommittingPolicy([{"closed": first}, "always-peek"]), instance).value

    assert value("open") != pytest.approx(value("peek"))
    assert value({"open": 0.3, "peek": 0.7}) == pytest.approx(0.3 * value("open") + 0.7 * value("peek"))


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ([{}, "always-peek"], r"alternatives\[0\]: rule: has no action for the state 'closed'"),
        (["always-peek", {"closed": "peak"}], r"alternatives\[1\].*did you mean 'peek'"),
        ([{"closed": {"open": 0.5}}] * 2, "sum to 0.5"),
        (["always-peek"], "has 1 entries"),
    ],
)
def test_a_bad_commitment_is_explained(rules, message):
    with pytest.raises(cg.CICSError, match=message):
        cg.evaluate(cg.CommittingPolicy(rules), cg.instance_set("CICS-PBPI-v0", "validation", n=2)[0])


def test_no_guarantee_is_claimed_for_negative_values_or_distances_that_are_not_metric():
    with pytest.raises(cg.NotApplicableError, match="negative"):
        cg.guarantee("commit", cg.Instance([cg.PandoraBox([-1, 1], [0.5, 0.5], 0)]))
    with pytest.raises(cg.NotApplicableError, match="metric"):
        cg.guarantee("commit", cg.Instance([cg.PandoraBox([1], [1], 0)] * 2, cg.FacilityLocation([[0, 9], [1, 1]])))
