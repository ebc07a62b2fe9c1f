import pytest
from msgspec.structs import replace

from bcpfs.cluster.founding import Blueprint, genesis_of
from bcpfs.deploy import ceremony
from bcpfs_contracts.common.genesis import Genesis
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import SigningKey, is_signed, require_usable

P = 2**255 - 19
ORDER_8 = 2707385501144840649318225287225658788936804267575313519463743609750303402022
SMALL = [
    (y | sign << 255).to_bytes(32, "little")
    for y in (0, 1, P - 1, ORDER_8, P - ORDER_8, P, P + 1)
    for sign in (0, 1)
]


@pytest.mark.parametrize("key", SMALL, ids=lambda key: key.hex()[:4] + key.hex()[-2:])
def test_a_key_of_small_order_is_refused_in_every_encoding(key):
    with pytest.raises(InputError, match="of mallory"):
        require_usable(key, "mallory")
    assert not any(is_signed(key, bytes(32), b"any", b"", point + bytes(32)) for point in SMALL)


def test_every_real_key_is_usable():
    for seed in range(50):
        assert require_usable(SigningKey(bytes([seed]) * 32).public, "anyone") is None


def test_no_network_is_founded_with_such_a_key_but_an_old_one_still_opens(tmp_path):
    record = ceremony.make_key(tmp_path, "op1", "127.0.0.1:1")
    keys = {"op1": SigningKey.generate(), "op2": SigningKey.generate()}
    sound = genesis_of(Blueprint(operators=2), keys, dict.fromkeys(keys, "127.0.0.1:2"))
    weak = replace(sound, operators=(record, replace(sound.operators[1], key=bytes(32))))
    with pytest.raises(InputError, match=r"operator op2 .* small order"):
        ceremony.join(tmp_path, weak)
    assert Genesis.from_json(weak.to_json()).network_id == weak.network_id
