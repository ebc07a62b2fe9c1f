"""What a user says about a trace's columns. It wins over whatever the file seems to be."""

from typing import Literal, cast, get_args

import msgspec

from bcpfs_ledger.errors import InputError

Unit = Literal["db", "linear", "micro", "cqi"]

TIME_UNITS_MS = {"ns": 1e-6, "us": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4, "days": 8.64e7}
NO_COLUMN = "none"

_CHOICES = {
    "unit": get_args(Unit),
    "time_unit": tuple(TIME_UNITS_MS),
    "users_axis": ("rows", "columns"),
}


class TraceColumns(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Columns by name. One that is left out is looked for, and `none` says that there is none."""

    time: str | None = None
    time_unit: str | None = None
    user: str | None = None  # several, with commas between, name a user together
    operator: str | None = None
    value: str | None = None  # several, with commas between, are a user each
    unit: str | None = None
    users_axis: str | None = None  # of a matrix

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            if (given := getattr(self, key)) is None:
                continue
            if given.strip().lower() not in choices:
                raise InputError(
                    f"a trace's {key} must be one of {', '.join(choices)}, not {given!r}"
                )
            msgspec.structs.force_setattr(self, key, given.strip().lower())

    @property
    def value_unit(self) -> Unit | None:
        return cast(Unit | None, self.unit)

    def require_no_labels(self, what: str) -> None:
        """For a file whose times and users are not in columns."""
        if self.time or self.time_unit or self.user or self.operator:
            raise InputError(f"{what} has no column of times, users or operators to name")
