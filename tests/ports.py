"""Ports for commands that take only the first of a row."""

from bcpfs.cluster.ports import Ports


def free_ports(count):
    """The first of so many in a row."""
    held = Ports()
    while True:
        first = held.take()
        if all(held.take(range(first + k, 65536)) == first + k for k in range(1, count)):
            held.release()
            return first
