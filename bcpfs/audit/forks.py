"""Finding two valid certificates for one height, and the operators who signed both."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from bcpfs.audit.report import Fork
from bcpfs.audit.walk import Sighting
from bcpfs_ledger.certificates import Certificate
from bcpfs_ledger.evidence import double_signers

WITNESS = "a client"


def first_fork(
    chain: str, sightings: Iterable[Sighting], witnessed: Iterable[Certificate] = ()
) -> Fork | None:
    """Takes `sightings`, which come lowest first, to their end: that is what checks the folders."""
    seen_by_clients: dict[int, list[Certificate]] = {}
    for certificate in witnessed:
        seen_by_clients.setdefault(certificate.result.height, []).append(certificate)
    fork = None
    for height, group in groupby(sightings, lambda sighting: sighting.height):
        stored = list(group)
        if fork is None:
            seen = [*stored, *_dissenting(stored[0], seen_by_clients.get(height, []))]
            fork = _fork_among(chain, seen)
    return fork


def _dissenting(stored: Sighting, certificates: list[Certificate]) -> Iterator[Sighting]:
    for certificate in certificates:
        if certificate.result != stored.certificate.result:
            stored.lineage.verify(certificate)
            yield Sighting(WITNESS, certificate, stored.lineage)


def _fork_among(chain: str, seen: list[Sighting]) -> Fork | None:
    sides = {sighting.certificate.result: sighting for sighting in reversed(seen)}
    if len(sides) == 1:
        return None
    evidence = {
        proof.offender: proof
        for place, one in enumerate(seen)
        for other in seen[place + 1 :]
        for proof in double_signers(one.certificate, other.certificate)
        # Forkers could seat a key of their own under an honest operator's name.
        if _key(one, proof.offender) == _key(other, proof.offender)
    }
    sources, signers = sorted(side.source for side in sides.values()), sorted(evidence)
    return Fork(chain, seen[0].height, sources, signers, [evidence[name] for name in signers])


def _key(sighting: Sighting, operator: str) -> bytes:
    return sighting.lineage.of_era(sighting.certificate.result.era).keys[operator]
