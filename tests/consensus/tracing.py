"""Messages on one line each, for reading a replay."""

from msgspec import Struct, structs

from bcpfs_ledger.ballots import VoteQuorum
from bcpfs_ledger.certificates import Certificate


def brief(value):
    match value:
        case bytes():
            return value[:3].hex()
        case tuple():
            return f"[{len(value)}]"
        case VoteQuorum():
            return brief(value.ballot)
        case Certificate():
            return f"certificate@{value.result.height}"
        case Struct():
            fields = structs.asdict(value).items()
            shown = (f"{k}={brief(v)}" for k, v in fields if v and "signature" not in k)
            return f"{type(value).__name__}({' '.join(shown)})"
    return str(value)


def print_briefly(*words):
    print(*map(brief, words))
