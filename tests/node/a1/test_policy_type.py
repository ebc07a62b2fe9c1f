"""The schema that a RIC checks a policy against allows just what the server takes."""

from itertools import product

import jsonschema

from bcpfs_ledger.errors import InputError
from bcpfs_node.a1.policy_type import POLICY_TYPE, PolicyObject

NUMBERS = [None, True, "2", 0, 0.09, 0.1, 1, 2.5, 10, 10.5, 2000.0, 10**6 + 1, 1e10, 1e30, [], {}]


def entries(key):
    odd = [{"ueId": "a"}, {key: 2}, {"ueId": "a b", key: 2}, {"ueId": "a", key: 2, "other": 1}, 5]
    homes = [{"ueId": "a", key: 2, "home": home} for home in (None, "op1", "", 7)]
    each = [{"ueId": "a", key: number} for number in NUMBERS]
    return [None, {}, [], [homes[0]] * 1024, [homes[0]] * 1025, *([e] for e in odd + homes + each)]


VALUES = {
    "scope": [None, {}, {"regionId": "r1"}, {"regionId": None}, {"regionId": "r1", "x": 1}, "r1"],
    "alphaInverse": NUMBERS,
    "fairnessAlpha": NUMBERS,
    "userWeights": entries("weight"),
    "minimumRates": entries("rateBps"),
    "other": [1],
}


def is_taken(document):
    try:
        PolicyObject.from_json(document)
    except InputError:
        return False
    return True


def test_the_schema_and_the_server_agree():
    validator = jsonschema.Draft7Validator(POLICY_TYPE.policy_schema)
    validator.check_schema(POLICY_TYPE.policy_schema)
    singles = [{key: value} for key, values in VALUES.items() for value in values]
    bases = [{}, {"alphaInverse": 50}, {"userWeights": []}]
    documents = [[], None, {}, *({**base, **one} for base, one in product(bases, singles))]
    assert [one for one in documents if is_taken(one) != validator.is_valid(one)] == []
    assert is_taken({"alphaInverse": 2000.0})
    assert not is_taken({"userWeights": []})
