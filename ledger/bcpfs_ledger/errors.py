"""The ways in which BC-PFS says no. Each message is one line that names the cause."""


class InputError(ValueError):
    """A file, flag or request cannot be used. The command exits with status 2."""


class VerificationError(Exception):
    """A signature, proof or other check failed. The command exits with status 1."""


class OutdatedError(Exception):
    """A chain has moved on to rules that this release lacks. Its replica halts, and says so."""


class HaltedError(VerificationError):
    """The contracts give no result for a block, so its chain cannot go on under this release."""

    @property
    def is_outdated(self) -> bool:
        return isinstance(self.__cause__, OutdatedError)
