"""The smallest contracts that consensus can carry: a running hash, validators and bars."""

from functools import cached_property

from bcpfs_ledger.encoding import Hash, Record, decode, digest, encode
from bcpfs_ledger.errors import InputError
from bcpfs_ledger.keys import SigningKey
from bcpfs_ledger.machine import Machine
from bcpfs_ledger.validators import Validator, ValidatorSet, default_faults

CHAIN_ID = digest(b"toy-chain")


def key_of(name, generation=0):
    return SigningKey(digest(b"toy-key", f"{name}/{generation}".encode()))


def names_of(count):
    return [f"op{number}" for number in range(1, count + 1)]


def validators_of(names, *, era=0, faults=None):
    members = tuple(Validator(name, key_of(name).public) for name in names)
    return ValidatorSet(era, members, default_faults(len(members)) if faults is None else faults)


class Order(Record, frozen=True):
    """The body of a transaction that changes more than the running hash."""

    members: tuple[Validator, ...] = ()
    barred: tuple[str, ...] | None = None
    adopts: bool = False


class Applied(Record, frozen=True):
    transaction: Hash


class ToyState(Record, frozen=True, dict=True):
    validators: ValidatorSet
    barred: tuple[str, ...] = ()
    history: bytes = b""
    padding: bytes = b""
    """Makes a snapshot span several chunks."""
    adopted_at: int = 0

    @cached_property
    def hash(self):
        return digest(b"toy-state", self.dump())

    def key_of(self, operator):
        return self.validators.keys.get(operator)

    def apply(self, block):
        validators, barred, adopted_at = self.validators, self.barred, self.adopted_at
        for transaction in block.transactions:
            try:
                order = decode(transaction.body, Order)
            except InputError:
                continue
            if order.members and order.members != self.validators.members:
                faults = default_faults(len(order.members))
                validators = ValidatorSet(self.validators.era + 1, order.members, faults)
            barred = barred if order.barred is None else order.barred
            adopted_at = block.height if order.adopts else adopted_at
        history = digest(b"toy-history", self.history, block.hash)
        events = [Applied(transaction.id) for transaction in block.transactions]
        return ToyState(validators, barred, history, self.padding, adopted_at), events

    def dump(self):
        return encode(self)


MACHINE = Machine(ToyState.apply, lambda data: decode(data, ToyState))
