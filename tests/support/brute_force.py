"""Plain backward induction over instance dicts. It shares no code with the package.

Families are read straight from the file format, constraints are predicates on sets, and nothing is
pruned. Values are in the instance's own terms. Arithmetic is in floats, or in fractions for a dict that
has been through `rational`.
"""

import itertools
import math
from fractions import Fraction
from functools import cache, cached_property

import numpy as np

TAKEN = "taken"
AMOUNTS = ("value", "values", "cost", "open_cost", "peek_cost", "distances")


def rational(content, field=None):
    """Every number as the fraction that its digits spell, with probabilities scaled to sum to exactly 1."""
    if field == "next":
        return dict(zip(content, rational(list(content.values()), "probs"), strict=True))
    if field == "probs":
        weights = [Fraction(str(prob)) for prob in content]
        return [weight / sum(weights) for weight in weights]
    if field == "likelihood":
        return [rational(row, "probs") for row in content]
    if isinstance(content, dict):
        return {key: rational(item, key) for key, item in content.items()}
    if isinstance(content, list):
        return [rational(item, field) for item in content]
    return Fraction(str(content)) if field in AMOUNTS and content != "inf" else content


def number(raw):
    if isinstance(raw, Fraction):
        return raw
    return float(Fraction(raw)) if isinstance(raw, str) and "/" in raw else float(raw)


def law(spec):
    merged = {}
    for value, prob in zip(spec["values"], spec["probs"], strict=True):
        if number(prob) > 0:
            merged[number(value)] = merged.get(number(value), 0) + number(prob)
    return sorted(merged.items())


def options(spec, state):
    """A terminal's value, or {action: (cost, [(state, probability)])}. The start state is ()."""
    kind = spec["type"]
    if state and state[0] == "end":
        return state[1]
    if kind == "mdp":
        node = spec["states"][state[1] if state else spec["start"]]
        if "value" in node:
            return number(node["value"])
        return {
            name: (number(a["cost"]), [(("at", to), number(p)) for to, p in a["next"].items() if number(p)])
            for name, a in node["actions"].items()
        }
    if kind == "additive":
        known = dict(state)
        menu = {
            f"probe-{j}": (number(part["cost"]), [(tuple(sorted([*state, (j, x)])), p) for x, p in law(part)])
            for j, part in enumerate(spec["parts"])
            if j not in known
        }
        return menu or sum(known.values())
    atoms = law(spec)
    opened = [(("end", x), p) for x, p in atoms]
    if kind == "pandora":
        return {"open": (number(spec["cost"]), opened)}
    if kind == "optional_inspection":
        mean = sum(x * p for x, p in atoms)
        return {"open": (number(spec["cost"]), opened), "grab": (0, [(("end", mean), 1)])}
    if kind == "partial_inspection":
        if state:
            return {"open": (number(spec["open_cost"]), [(("end", state[1]), 1)])}
        peeked = [(("seen", x), p) for x, p in atoms]
        return {"open": (number(spec["open_cost"]), opened), "peek": (number(spec["peek_cost"]), peeked)}
    if kind == "weighing_scale":
        return _weighings(atoms, state or tuple(range(len(atoms))), number(spec["cost"]))
    assert kind == "staged"
    return _tests(spec, state)


def allowed(spec, state, commitment):
    menu = options(spec, state)
    return {commitment[state]: menu[commitment[state]]} if commitment and isinstance(menu, dict) else menu


def commitments(spec, pending=((),), chosen=None):
    """Every map from the states that it reaches to one action each."""
    chosen = chosen or {}
    pending = [state for state in pending if state not in chosen and isinstance(options(spec, state), dict)]
    if not pending:
        yield chosen
        return
    for name, (_, outcomes) in options(spec, pending[0]).items():
        yield from commitments(spec, [*pending[1:], *[to for to, _ in outcomes]], chosen | {pending[0]: name})


def _weighings(atoms, left, cost):
    def mass(group):
        return sum(atoms[j][1] for j in group)

    if len(left) == 1:
        return atoms[left[0]][0]
    mean = sum(atoms[j][0] * atoms[j][1] for j in left) / mass(left)
    menu = {"settle": (0, [(("end", mean), 1)])}
    for cut in range(1, len(left)):
        sides = (left[:cut], left[cut:])
        menu[f"weigh-{left[cut - 1]}"] = (cost, [(side, mass(side) / mass(left)) for side in sides])
    return menu


def _tests(spec, signals):
    def joint(seen):
        return [
            number(p) * math.prod(number(spec["tests"][t]["likelihood"][v][s]) for t, s in enumerate(seen))
            for v, p in enumerate(spec["probs"])
        ]

    total = sum(joint(signals))
    posterior = law({"values": spec["values"], "probs": [p / total for p in joint(signals)]})
    opened = [(("end", x), p) for x, p in posterior]
    menu = {"open": (number(spec["open_cost"]), opened)}
    if len(signals) < len(spec["tests"]):
        test = spec["tests"][len(signals)]
        longer = [(*signals, s) for s in range(len(test["likelihood"][0]))]
        menu["test"] = (number(test["cost"]), [(s, sum(joint(s)) / total) for s in longer if sum(joint(s))])
    return menu


def independent(rule, chosen):
    kind = rule["type"]
    if kind == "uniform":
        return len(chosen) <= rule["k"]
    if kind == "partition":
        return all(len(chosen & set(g)) <= c for g, c in zip(rule["groups"], rule["capacities"], strict=True))
    if kind == "matching":
        ends = [vertex for i in chosen for vertex in rule["edges"][i]]
        return len(ends) == len(set(ends))
    if kind == "transversal":
        return any(len(set(s)) == len(s) for s in itertools.product(*[rule["neighbors"][i] for i in chosen]))
    if kind == "graphic":
        vertices = sorted({vertex for edge in rule["edges"] for vertex in edge})
        rows = [[(w == rule["edges"][i][0]) - (w == rule["edges"][i][1]) for w in vertices] for i in chosen]
    else:
        rows = [rule["vectors"][i] for i in chosen]
    return not rows or np.linalg.matrix_rank(np.array(rows, float)) == len(rows)


class BruteForce:
    def __init__(self, instance, commitments=None):
        """`commitments[i]` maps each state of alternative `i` to the only action that is allowed there."""
        self.specs, self.rule = instance["alternatives"], instance["constraint"]
        self.n = len(self.specs)
        self.sign = 1 if instance["objective"] == "min" else -1
        self.start = ((),) * self.n
        self.menu = cache(lambda i, state: allowed(self.specs[i], state, commitments and commitments[i]))
        self.may_add = cache(self._may_add)
        self.final_cost = cache(self._final_cost)
        self.cost_to_go = cache(lambda state: min(self._q_costs(state).values()))

    def _may_add(self, chosen, i):
        kind = self.rule["type"]
        if i in chosen:
            return False
        if kind == "set_cover":
            return any(all(e not in self.rule["sets"][j] for j in chosen) for e in self.rule["sets"][i])
        if kind == "function":
            return any(chosen | {i} <= s and self.rule["cost"](s) < math.inf for s in self.subsets())
        return kind == "facility_location" or independent(self.rule, chosen | {i})

    def _final_cost(self, chosen):
        kind = self.rule["type"]
        if kind == "function":
            return self.rule["cost"](chosen)
        if kind == "facility_location":
            rows = [self.rule["distances"][i] for i in chosen]
            return sum(min(column) for column in zip(*rows, strict=True)) if rows else math.inf
        complete = self.sign < 0 or not any(self.may_add(chosen, i) for i in range(self.n))
        return 0 if complete else math.inf

    def subsets(self):
        return [frozenset(c) for size in range(self.n + 1) for c in itertools.combinations(range(self.n), size)]

    def _q_costs(self, state):
        chosen = frozenset(i for i in range(self.n) if state[i] == TAKEN)
        costs = {(None, "stop"): self.final_cost(chosen)}
        for i in range(self.n):
            if not self.may_add(chosen, i):
                continue
            menu = self.menu(i, state[i])
            if not isinstance(menu, dict):
                costs[i, "accept"] = self.sign * menu + self.cost_to_go((*state[:i], TAKEN, *state[i + 1 :]))
                continue
            for name, (cost, outcomes) in menu.items():
                after = [p * self.cost_to_go((*state[:i], to, *state[i + 1 :])) for to, p in outcomes]
                costs[i, name] = cost + sum(after)
        return costs

    def q_values(self, state=None):
        costs = self._q_costs(self.start if state is None else state)
        return {move: self.sign * cost for move, cost in costs.items() if cost < math.inf}

    def opt(self):
        return self.sign * self.cost_to_go(self.start)

    def offline(self, weights):
        """The best selection when every value is known and free."""
        return self.sign * min(self.sign * sum(weights[i] for i in s) + self.final_cost(s) for s in self.feasible)

    @cached_property
    def feasible(self):
        reached = {frozenset()}
        for _ in range(self.n):
            reached |= {s | {i} for s in reached for i in range(self.n) if self.may_add(s, i)}
        return [s for s in reached if self.final_cost(s) < math.inf]

    def expected_offline(self, laws):
        """The mean of `offline` when each weight is drawn from its list of (value, probability)."""
        draws = itertools.product(*laws)
        return sum(math.prod(p for _, p in draw) * self.offline([x for x, _ in draw]) for draw in draws)

    def bound(self):
        """For a `rational` instance."""
        return self.expected_offline([surrogate(spec, self.sign) for spec in self.specs])


def local_game(spec, outside, objective="min", state=()):
    """The optimal value of one alternative against a sure outside option."""
    best, sign = (min, 1) if objective == "min" else (max, -1)
    menu = options(spec, state)
    if not isinstance(menu, dict):
        return best(outside, menu)
    return best(
        outside,
        *[
            sign * cost + sum(p * local_game(spec, outside, objective, to) for to, p in outcomes)
            for cost, outcomes in menu.values()
        ],
    )


def surrogate(spec, sign=1, commitment=None):
    """A `rational` alternative's surrogate as (value, probability), best first, found without water filling.

    Against an outside option `y`, each way to play costs `paid + leaves * y`. The least of these lines
    is the optimality curve, and each of its kinks is an atom whose mass is the fall in slope.
    """

    def best_line(order, state=()):
        menu, lines = allowed(spec, state, commitment), [(Fraction(0), Fraction(1))]
        if isinstance(menu, dict):
            for cost, outcomes in menu.values():
                after = [(p, *best_line(order, to)) for to, p in outcomes]
                lines.append((cost + sum(p * paid for p, paid, _ in after), sum(p * leaves for p, _, leaves in after)))
        elif menu < math.inf:
            lines.append((sign * menu, Fraction(0)))
        return min(lines, key=order)

    def kinks(steep, flat):
        if steep == flat:
            return []
        y = (flat[0] - steep[0]) / (steep[1] - flat[1])

        def height(line):
            return line[0] + line[1] * y

        lowest = best_line(height)
        if height(lowest) == height(steep):
            return [(y, steep[1] - flat[1])]
        return kinks(steep, lowest) + kinks(lowest, flat)

    flattest = best_line(lambda line: line[::-1])
    masses = {}
    for value, mass in [*kinks((0, 1), flattest), (math.inf, flattest[1])]:
        masses[sign * value] = masses.get(sign * value, 0) + mass
    return [(value, mass) for value, mass in masses.items() if mass]


def best_commit(instance):
    """The value of the best deterministic commitments for a `rational` instance under a matroid.

    No tuple of commitments does better than its surrogates' expected best selection. So the tuple that is
    best by that measure is best of all if backward induction on it reaches the same value, which is checked.
    """
    free = BruteForce(instance)
    menus = [{tuple(surrogate(spec, free.sign, each)): each for each in commitments(spec)} for spec in free.specs]
    laws = min(itertools.product(*menus), key=lambda each: free.sign * free.expected_offline(each))
    value = BruteForce(instance, [menu[each] for menu, each in zip(menus, laws, strict=True)]).opt()
    assert value == free.expected_offline(laws)
    return value
