"""What to tell a user whose table was not understood: what it has, and the flags to try."""

import re
import shlex

from bcpfs_ledger.errors import InputError
from bcpfs_radio.traces import names
from bcpfs_radio.traces.delimited.header import listed
from bcpfs_radio.traces.layout import Layout

_UNLIKELY = re.compile(r"^ul|ul$|uplink|pu[sc]ch|neigh|nb\d|scell|3gpp|bin\d")


def no_values(layout: Layout) -> InputError:
    header = layout.table.header
    found = [c for c, name in enumerate(header.names) if names.CHANNEL.search(name)]
    found.sort(key=lambda column: bool(_UNLIKELY.search(header.names[column])))
    if found:
        choices = listed([header.written[column] for column in found])
        problem = f"say which column holds the downlink's SNR or CQI: {choices} may"
        flags = ["--value-column", header.written[found[0]]]
        flags += ["--value-unit", names.likely_unit(header.names[found[0]]) or "db"]
    else:
        problem = "found no column named snr_db, snr, sinr or cqi"
        flags = ["--value-column", "NAME", "--value-unit", "db"]
    users = [header.written[column] for column in layout.user] or spare_identities(layout)[:1]
    if users:
        flags += ["--user-column", ",".join(users)]
    wide = "" if found else ", or --users-axis columns if each column is a user"
    return InputError(
        f"{problem}. Try {shlex.join(flags)}{wide}. The columns are {listed(header.written)}"
    )


def spare_identities(layout: Layout) -> list[str]:
    """The unused columns whose names suggest that they tell users apart."""
    header, used = layout.table.header, layout.columns
    found = [(names.IDENTITY.search(name), c) for c, name in enumerate(header.names)]
    ranked = sorted((match.start(), c) for match, c in found if match and c not in used)
    return [header.written[column] for _, column in ranked]


def how_to_part_users(layout: Layout) -> str:
    used = [layout.table.header.written[column] for column in layout.user]
    names_ = ",".join([*used, *(spare_identities(layout)[:1] or ["NAME"])])
    return f"if they are of several users, try --user-column {shlex.quote(names_)}"
