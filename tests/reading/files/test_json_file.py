"""JSON files: how they were saved, their schema, and what damage does."""

import copy
import dataclasses
import json
import random
import warnings

import jsonschema
import pytest
import samples

import cics_gym as cg
from cics_gym.model.constraints import CONSTRAINTS
from cics_gym.model.families import FAMILIES

SCHEMA = json.loads((samples.ROOT / "envs" / "schema" / "instance-v1.json").read_text())
VALIDATOR = jsonschema.Draft202012Validator(SCHEMA)
THIRDS = cg.Instance([cg.PandoraBox([1, 2, 3], [1 / 3] * 3, 1, name='café "[{,\\')])
TEXT = json.dumps(THIRDS.to_dict(), ensure_ascii=False, indent=1)


@pytest.fixture
def load(tmp_path):
    def read(content, name="instance.json"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return cg.Instance.load(tmp_path / name)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_the_encoding_and_line_ends_do_not_matter(load, encoding):
    assert load(TEXT.replace("\n", "\r\n").encode(encoding)) == load(TEXT.encode(encoding), "instance.txt") == THIRDS


def test_rounded_probabilities_are_scaled_with_a_warning_that_says_where(load):
    with pytest.warns(cg.CICSWarning, match=r"instance.json: alternatives\[0\].*probs: probabilities sum to 0.999,"):
        rounded = load(TEXT.replace(str(1 / 3), "0.333"))
    assert rounded.alternatives[0].probs == pytest.approx([1 / 3] * 3, abs=1e-15)
    with pytest.raises(cg.CICSError, match=r'sum to 0\.99, not 1; fractions such as "1/3"'):
        load(TEXT.replace(str(1 / 3), "0.33"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"cost": 1.0', '"cost": 1, "cost": 2', "'cost' appears twice"),
        ('"cost": 1.0', '"Cost": 1', "did you mean 'cost'"),
        ('"cost": 1.0', '"cost": 1,', "comma"),
        ("3.0", "1e999", "too large"),
        ("3.0", "9" * 5000, "digits"),
    ],
    ids=lambda text: text[:20],
)
def test_a_slip_gets_its_cause(load, old, new, cause):
    with pytest.raises(cg.CICSError, match=cause):
        load(TEXT.replace(old, new))


def test_the_schema_has_each_types_fields():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    for name, kind in (FAMILIES | CONSTRAINTS).items():
        if kind.__module__.startswith("cics_gym"):
            assert set(SCHEMA["$defs"][name]["properties"]) == {"type", *[f.name for f in dataclasses.fields(kind)]}


def test_the_schema_takes_valid_files_and_no_misspelt_one():
    given = [case["instance"] for name in ("paper", "small") for case in samples.cases(name)]
    for content in [*given, *map(samples.instance, range(30)), cg.instance_set("CICS-Mouselab-v0")[0].to_dict()]:
        VALIDATOR.validate(content)
    assert not VALIDATOR.is_valid(json.loads(TEXT.replace('"cost"', '"costs"')))
    assert cg.Instance.from_dict(THIRDS.to_dict() | {"$schema": "instance-v1.json"}) == THIRDS


ODDITIES = (None, True, -1, 0, 2.5, 10**30, 10**400, 1e308, 5e-324, "", "inf", "nan", "1/0", "a", [], [[]], {}, {"": 1})


def mutated(rng, content):
    holder = node = copy.deepcopy(content)
    while True:
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not isinstance(node[key], dict | list) or not node[key] or rng.random() < 0.15:
            break
        node = node[key]
    if rng.random() < 0.2:
        del node[key]
    else:
        node[key] = rng.choice([*ODDITIES, [node[key]] * 2])
    return json.dumps(holder).encode()


def damaged(rng, content):
    content = bytearray(content)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(content) + 1)
        content[at : at + rng.choice([0, 1, 1, 9])] = rng.choices(b',;."\n\r\t-e09%([{ \0\xff\xe9', k=rng.randint(0, 2))
    return bytes(content)


@pytest.mark.heavy
def test_a_mutated_file_is_a_valid_instance_or_our_own_error(load):
    table, outcomes = cg.example_path("suppliers").read_bytes(), []
    for seed in range(3000):
        rng, content = random.Random(seed), samples.instance(seed)
        files = [(mutated(rng, content), "a.json"), (damaged(rng, json.dumps(content).encode()), "a.json")]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cg.CICSWarning)
            try:
                instance = load(*[*files, (damaged(rng, table), "a.csv")][seed % 3])
            except cg.CICSError:
                instance = None
        outcomes.append(instance is not None)
        if instance:
            VALIDATOR.validate(instance.to_dict())
            assert cg.Instance.from_dict(instance.to_dict()) == instance
    assert 200 < sum(outcomes) < 2000
