"""Measure the exact solver, the evaluator and the surrogates on one core, with warm kernels, on seeded instances.

python scripts/speed/solver_speed.py [SECTION ...]
"""

import contextlib
import resource
import signal
import statistics
import sys
import threading
import time
from pathlib import Path

import numpy as np

import cics_gym as cg
from cics_gym.baselines.policies import make_policy
from cics_gym.baselines.simulation.episodes import sample_episodes
from cics_gym.evaluation.expectation import EPISODES, as_policy, expected_cost
from cics_gym.problems.draws import Draws, as_probs
from cics_gym.problems.instance_sets import make_problem
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.sampling.intervals import LEAST_EPISODES, MOST_EPISODES

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
from brute_force import BruteForce
from solver_check import check_against_brute_force


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def drawn(env_id, count, **options):
    problem, draws = make_problem(env_id, **options), Draws("speed")
    return [problem.draw(draws) for _ in range(count)]


def look_alikes(seed):
    """Draw sixteen boxes whose every parameter is within 10% of the others'."""
    draws = Draws(f"alike/{seed}")
    (box,) = make_problem("CICS-PBPI-v0", n=1).draw(draws).alternatives

    def near(number):
        return number * draws.uniform(0.953, 1.047, 6)

    def variant():
        probs = as_probs([near(prob) for prob in box.probs])
        return cg.PartialInspectionBox(map(near, box.values), probs, near(box.open_cost), near(box.peek_cost))

    return cg.Instance([variant() for _ in range(16)])


def time_solves(label, instances, target):
    """Print the median and worst times to solve from an instance's dict, so that compiling its MDPs counts."""
    times, solutions = [], []
    for content in [each.to_dict() for each in instances]:
        times.append(seconds(lambda content=content: solutions.append(cg.solve(content, time_limit=30).estimate)))
    exact = f"{sum(each.exact for each in solutions)}/{len(times)} exact"
    print(f"{label:32} median {statistics.median(times):9.4f} s, worst {max(times):8.3f} s, {exact}  (target {target})")
    return solutions


def solver():
    for variant in ("increasing", "decreasing"):
        found = time_solves(f"Mouselab, {variant}", [*cg.instance_set("CICS-Mouselab-v0", variant=variant)] * 3, "3 s")
        print(f"{'':32} expected return {-found[0].value!r}")
    time_solves("PBPI, n = 8", drawn("CICS-PBPI-v0", 200), "0.005 s")
    for family in ("PBPI", "PBOI"):
        time_solves(f"{family}, 1 of 100", drawn(f"CICS-{family}-v0", 21, n=100), "1 s")
        time_solves(f"{family}, 3 of 20", drawn(f"CICS-{family}-v0", 21, n=20, k=3), "10 s")
    time_solves("PBPI, 16 within 10%", map(look_alikes, range(301)), "10 s")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB  (target 2 GB)")


def interruption():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it otherwise
    instance, delays = drawn("CICS-PBPI-v0", 1, n=60, k=15)[0], []
    for wait in (0.5, 3, 12):
        threading.Timer(wait, signal.raise_signal, [signal.SIGINT]).start()
        start = time.perf_counter()
        with contextlib.suppress(KeyboardInterrupt):
            cg.solve(instance)
        delays.append(time.perf_counter() - start - wait)
    print(f"Ctrl-C stops a search within {max(delays):.2f} s  (target 1 s)")


def against_induction():
    ratios = []
    for content in [each.to_dict() for each in drawn("CICS-PBPI-v0", 3, n=7)]:
        ours = statistics.median(seconds(lambda content=content: cg.solve(content)) for _ in range(5))
        ratios.append(seconds(BruteForce(content).opt) / ours)
    print(f"PBPI, n = 7: {statistics.median(ratios):,.0f} times faster than backward induction  (target 5,000)")


def scaling():
    for name, work in (("bound", cg.surrogate_bound), ("commit", lambda each: cg.evaluate("commit", each))):
        small, large = (
            statistics.median(
                seconds(lambda each=each, work=work: work(each)) for each in drawn("CICS-PBPI-v0", 3, n=n)
            )
            for n in (1_000, 10_000)
        )
        print(f"{name}, n = 10,000: {large:.2f} s, {large / small:.1f} times n = 1,000  (targets 10 s, about 10)")


def surrogates():
    draws = Draws("surrogates")
    parts = [cg.Part(draws.values(3), draws.probs(3), draws.uniform(0.05, 0.5)) for _ in range(6)]
    for label, alternative in (
        ("weighing scale, 40 values", cg.WeighingScale(draws.values(40), draws.probs(40), 0.05)),
        ("additive, 6 parts of 3 values", cg.AdditiveBox(parts)),
    ):
        print(f"surrogate of {label}: {seconds(lambda each=alternative: cg.surrogate(each)):.2f} s  (target 2 s)")


def sampling():
    covered, ratios = [], []
    for seed, instance in enumerate(drawn("CICS-PBPI-v0", 1000)):
        exact, sampled = cg.evaluate("commit", instance), cg.evaluate("commit", instance, budget=0, seed=seed)
        covered.append(abs(sampled.value - exact.value) <= 1.96 * sampled.stderr + 1e-12)
        ratios.append((plain_stderr(instance, seed) ** 2, sampled.stderr**2))
    plain, reduced = np.array(ratios).T
    print(f"commit on PBPI: 95% intervals cover {np.mean(covered):.1%} of {len(covered)}  (target about 95%)")
    print(f"  and {np.mean(np.array(covered)[reduced > 1e-26]):.1%} of those whose episodes differ at all")
    median = np.median(plain / np.maximum(reduced, 1e-300))
    print(f"variance: {plain.sum() / reduced.sum():.0f} times less in all, {median:.0f} at the median  (target 100)")


def coverage():
    """Measure coverage at n = 20, k = 3, with the benchmark's own sample sizes. The truth is a far larger sample."""
    covered = {}
    for number, instance in enumerate(cg.instance_set("CICS-PBPI-v0", "validation", n=20, k=3)[:3]):
        for name in ("myopic", "index", "lookahead"):
            with as_policy(name, Analysis(instance)) as policy:
                truth = expected_cost(policy, 0, 30_000, seed=10**6).value
                runs = [
                    expected_cost(policy, 0, LEAST_EPISODES, seed, most_episodes=MOST_EPISODES) for seed in range(30)
                ]
            covered[name, number] = np.mean([abs(each.value - truth) <= 1.96 * each.stderr for each in runs])
    worst = min(covered, key=covered.get)
    print(f"3 of 20: 95% intervals cover {np.mean(list(covered.values())):.1%} of {30 * len(covered)}  (target 92%)")
    print(f"  and {covered[worst]:.1%} of 30 at worst, for {worst[0]} on instance {worst[1]}")


def plain_stderr(instance, seed):
    analysis = Analysis(instance)
    played = sample_episodes(make_policy("commit", analysis), EPISODES, seed, scored=True)
    return cg.Estimate.of_samples(played.costs).stderr


def correctness():
    for seed in range(2000):
        check_against_brute_force(seed)
    print("2,000 instances: values and Q-values equal brute force, and every bracket holds the true value")


SECTIONS = (solver, interruption, against_induction, scaling, surrogates, sampling, coverage, correctness)

if __name__ == "__main__":
    for n in (4, 2000):  # loads the kernels for small and for large instances
        cg.evaluate("commit", drawn("CICS-PBPI-v0", 1, n=n)[0])
    cg.solve(drawn("CICS-PBPI-v0", 1)[0])
    for section in SECTIONS:
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()
