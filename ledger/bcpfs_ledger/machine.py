"""The one interface between a replica and its contracts, and the steps that both share."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from msgspec import Struct
from msgspec.structs import replace

from bcpfs_ledger import merkle
from bcpfs_ledger.blocks import MAX_BLOCK_BYTES, MAX_BLOCK_TRANSACTIONS, Block
from bcpfs_ledger.certificates import Certificate, Lineage, Result, Transition
from bcpfs_ledger.encoding import Record, encode_in_order
from bcpfs_ledger.errors import HaltedError, InputError, OutdatedError, VerificationError
from bcpfs_ledger.validators import ValidatorSet


class State(Protocol):
    """A chain's state after some block. It is immutable."""

    @property
    def validators(self) -> ValidatorSet:
        """Who signs the next height."""

    @property
    def barred(self) -> Container[str]:
        """Operators who may not lead."""

    @property
    def protocol(self) -> int:
        """The version of the contracts that runs the next height."""

    @property
    def adopted_at(self) -> int:
        """The height that brought that version, or 0. Older releases get another result there."""

    @property
    def hash(self) -> bytes: ...

    def key_of(self, operator: str) -> bytes | None:
        """The key under which `operator` may send transactions, if it may.

        A validator's is its key in `validators`: evidence of a forged input is judged by that one.
        """

    def dump(self) -> bytes: ...


@dataclass(frozen=True, slots=True)
class Machine:
    """One kind of chain's contracts."""

    apply: Callable[[Any, Block], tuple[State, Sequence[Record]]]
    """The next state and the block's events. Pure and total: no block makes it raise, but for
    `OutdatedError` from one that adopts a protocol version above this release's newest."""
    restore: Callable[[bytes], State]
    """The inverse of `State.dump`. It raises `InputError` on bytes that are not a state."""
    respelled: Callable[[Any], State] = lambda state: state
    """The same state, as an earlier release may have hashed it. It is tried only where a
    certificate names another hash than ours."""


class ForgeryError(VerificationError):
    def __init__(self, index: int, signer: str) -> None:
        super().__init__(f"transaction {index} is not signed by {signer!r}")
        self.index = index


class Execution(Struct, frozen=True):
    block: Block
    state: State
    events: Sequence[Record]
    encoded_events: list[bytes]
    result: Result
    events_tree: merkle.Tree


def check_inputs(
    chain_id: bytes, state: State, block: Block, verified: Container[bytes] = ()
) -> None:
    """Check a block's size and signatures, but for those in `verified` (key and id, joined)."""
    if len(block.transactions) > MAX_BLOCK_TRANSACTIONS:
        raise VerificationError(f"the block has over {MAX_BLOCK_TRANSACTIONS} transactions")
    if block.size_bytes > MAX_BLOCK_BYTES:
        raise VerificationError(f"the block is over {MAX_BLOCK_BYTES} bytes")
    for index, transaction in enumerate(block.transactions):
        key = state.key_of(transaction.signer)
        if key is None:
            raise VerificationError(f"{transaction.signer!r} may not send transactions")
        if key + transaction.id not in verified and not transaction.is_signed_by(key, chain_id):
            raise ForgeryError(index, transaction.signer)


def execute(machine: Machine, state: State, block: Block) -> Execution:
    """Raises `HaltedError` whatever the contracts raise, so that it costs their chain alone."""
    try:
        after, events = machine.apply(state, block)
        encoded, state_hash = list(map(encode_in_order, events)), after.hash
    except Exception as error:
        cause = str(error) if isinstance(error, OutdatedError) else f"a contract raised {error!r}"
        signers = ", ".join(sorted({one.signer for one in block.transactions}))
        which = f"block {block.height} ({block.hash.hex()[:16]}, with inputs of {signers})"
        raise HaltedError(f"halted at {which}: {cause:.300}") from error
    tree = merkle.Tree(encoded)
    result = Result(
        era=state.validators.era,
        height=block.height,
        block_hash=block.hash,
        state_hash=state_hash,
        events_root=tree.root,
        next_validators=after.validators.hash,
    )
    return Execution(block, after, events, encoded, result, tree)


def as_certified(machine: Machine, execution: Execution, certified: Result) -> Execution | None:
    """The execution that has the result of a verified certificate, if the contracts give it."""
    if execution.result == certified:
        return execution
    state = machine.respelled(execution.state)
    if replace(execution.result, state_hash=state.hash) != certified:
        return None
    return replace(execution, state=state, result=certified)


@dataclass(frozen=True, slots=True)
class Tip:
    """A chain at its highest certified block. At genesis there is no certificate."""

    lineage: Lineage
    state: State
    certificate: Certificate | None = None
    height: int = field(init=False)
    block_hash: bytes = field(init=False)

    def __post_init__(self) -> None:
        result = self.certificate and self.certificate.result
        object.__setattr__(self, "height", result.height if result else 0)
        object.__setattr__(
            self, "block_hash", result.block_hash if result else self.lineage.chain_id
        )

    @classmethod
    def at_genesis(cls, chain_id: bytes, state: State) -> "Tip":
        return cls(Lineage(chain_id, state.validators), state)

    def is_extended_by(self, block: Block) -> bool:
        return block.height == self.height + 1 and block.parent == self.block_hash

    def advanced(self, state: State, certificate: Certificate) -> "Tip":
        """The tip one block on. The caller has checked `certificate` against `state`."""
        lineage = self.lineage
        if state.validators.era != lineage.latest.era:
            changes = (*lineage.transitions, Transition(certificate, state.validators))
            lineage = Lineage(lineage.chain_id, lineage.first, changes)
        return Tip(lineage, state, certificate)


class Snapshot(Record, frozen=True):
    """A state, and what proves it from genesis."""

    certificate: Certificate
    transitions: tuple[Transition, ...]
    state: bytes

    @classmethod
    def of(cls, tip: Tip) -> "Snapshot":
        assert tip.certificate is not None
        return cls(tip.certificate, tip.lineage.transitions, tip.state.dump())

    def verified(self, lineage: Lineage, machine: Machine) -> Tip:
        lineage = lineage.extended(self.transitions)
        lineage.verify(self.certificate)
        try:
            state = machine.restore(self.state)
        except InputError as error:
            raise VerificationError(f"the snapshot holds no state: {error}") from None
        if state.hash != self.certificate.result.state_hash:
            state = machine.respelled(state)
        if state.hash != self.certificate.result.state_hash:
            raise VerificationError("the snapshot's state is not the certified one")
        if state.validators != lineage.latest:
            raise VerificationError("the snapshot's validator changes do not end at its state")
        return Tip(lineage, state, self.certificate)
