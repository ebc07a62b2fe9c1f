"""What a process is called on a link: `op2` is an operator's main one, and `op2/3` a worker."""

from functools import lru_cache
from typing import Annotated

from msgspec import Meta

MAIN = 0
"""In place of a worker's number."""

ProcessName = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_.:/-]+$(?!\n)", max_length=72)]


def process_name(operator: str, worker: int) -> str:
    return f"{operator}/{worker}" if worker != MAIN else operator


@lru_cache(maxsize=4096)
def operator_of(process: str) -> str:
    return process.partition("/")[0]


def is_worker(process: str) -> bool:
    return "/" in process
