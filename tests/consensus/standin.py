"""A keyed hash in place of Ed25519, so that hundreds of seeds fit in a test run.

It replaces libsodium under the ledger's `keys`, so what is signed and who checks it are unchanged.
Anyone could forge it; no simulated attacker does.
"""

from hashlib import blake2b
from unittest.mock import patch

from nacl.exceptions import BadSignatureError


class _KeyedHash:
    @staticmethod
    def crypto_sign_seed_keypair(seed):
        public = blake2b(seed, digest_size=32).digest()
        return public, public

    @staticmethod
    def crypto_sign(message, secret):
        return blake2b(secret + message).digest()

    @staticmethod
    def crypto_sign_open(signed, public):
        if blake2b(public + signed[64:]).digest() != signed[:64]:
            raise BadSignatureError


def fast_signatures():
    return patch("bcpfs_ledger.keys.bindings", _KeyedHash)
