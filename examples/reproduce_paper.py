"""The numbers of "Combinatorial Selection with Costly Information" (Chawla, Christou, Harlev and Scully)."""

import numpy as np

import cics_gym as cg


def show(law):
    return "{" + ", ".join(f"{x:.4g}: {p:.4g}" for x, p in zip(law.values, law.probs, strict=True)) + "}"


def shipped(name):
    return cg.Instance.load(cg.example_path(name))


def hard_box(n):
    """The optional-inspection box on which no commitment is much better than 1/2-local."""
    return cg.OptionalInspectionBox([1, n**3], [1 - 1 / n**2, 1 / n**2], cost=n - 1)


def coin_or_sure():
    """Two free actions: the sure one is within a factor 2 in every local game."""
    actions = {"sure": {"cost": 0, "next": {"one": 1}}, "coin": {"cost": 0, "next": {"zero": 0.5, "one": 0.5}}}
    return cg.GeneralMDP("s", {"s": {"actions": actions}, "zero": {"value": 0}, "one": {"value": 1}})


def heavy_tailed_scale(k, points=7):
    """The weighing-scale lower-bound family, its density 1/(k x²) cut into geometric slices at their means."""
    top = 2.0 ** (k * k)
    low, high = (edges := np.geomspace(1, top, points + 1))[:-1], edges[1:]
    mass = (1 / low - 1 / high) / k
    means = np.log(high / low) / k / mass
    return cg.WeighingScale([0, *means, (k + 1) * top], [1 - 1 / k, *mass, 1 / (k * top)], cost=1)


def best_pointwise_factor(alternative):
    return min(cg.pointwise_factor(each) for each in cg.all_commitments(alternative))


def main():
    (mdp,) = shipped("water-filling").alternatives
    print("Example 1, surrogates")
    for action in ("first", "second"):
        print(f"  {action} chain: {show(cg.surrogate(cg.Commitment(mdp, {'s': action})))}")
    print(f"  the MDP: {show(cg.surrogate(mdp))}")

    print(f"Partial inspection, commitment gap (16/15): {cg.commitment_gap(shipped('peeking-gap'))}")
    dominated = shipped("locally-dominated-action")
    print(f"A locally dominated action: OPT {cg.solve(dominated).value:g}, bound {cg.surrogate_bound(dominated)}")

    best = cg.commitment_for(hard_box(20), "best-local", "max")
    print(f"Optional inspection, best local factor at n = 20: {cg.local_factor(best, 'max'):.3f} ({best})")

    print("Plain 2-approximations do not compose")
    for n in (2, 5, 10):
        copies = cg.Instance([coin_or_sure()] * n)
        ratio = cg.evaluate(cg.CommittingPolicy([{"s": "sure"}] * n), copies).value / cg.solve(copies).value
        print(f"  {n} copies: committing to the sure action costs {ratio:g} times OPT")

    scale = cg.WeighingScale([0, 2, 4, 10], [0.25] * 4, cost=0.25)
    print(f"Weighing scale on {{0, 2, 4, 10}} at cost 1/4, surrogate: {show(cg.surrogate(scale))}")

    uniform = cg.Distribution.from_quantiles(lambda level: 10 * level, points=40)
    halving = cg.commitment_for(cg.WeighingScale(uniform.values, uniform.probs, 0.1), "halving", thresholds=(8, 2))
    terminals = sorted((each.value for each in cg.cost_shares(halving)), reverse=True)
    print("Halving on Unif[0, 10] from 8 to 2, terminals:", ", ".join(f"{value:g}" for value in terminals))

    print("Weighing-scale lower bound, best pointwise factor of any commitment")
    for k in (2, 3, 4):
        print(f"  k = {k}: {best_pointwise_factor(heavy_tailed_scale(k)):.3f}")


if __name__ == "__main__":
    main()
