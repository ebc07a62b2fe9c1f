"""Lists of users, as editors, spreadsheets and `bcpfs users list` write them."""

from base64 import b64encode

import pytest

from bcpfs import InputError, NewUser
from bcpfs.console import user_files
from bcpfs_contracts.common.limits import MAX_USERS

KEY, PROOF = b64encode(bytes(32)).decode(), b64encode(bytes(64)).decode()


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "users").write_bytes(text.encode(encoding))
        return user_files.read(tmp_path / "users")

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "ann\n007\n",
        "# our users\r\n ann \r\n\r\n007,\r\nann",
        "IMSI\nann\nIMSI\n007\n",
        'Subscribers of May;;\n\nPlan;"User name"\n"gold;x";ann\n;;\nfree;007\n',
        "Users\nid\tname\n1\tann\n2\t007\n",
        '["ann", {"name": "007"}]',
        f'{{"users": [{{"name": "ann", "home": "op1", "key": "{KEY}"}}, "007"]}}',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_form_gives_the_same_users(read, text, encoding):
    assert read(text, encoding) == [NewUser("ann"), NewUser("007")]


def test_a_user_may_bring_its_own_key(read):
    users = read(f"name,key,proof\nann,{KEY},{PROOF}\nbob,,\n")
    assert users == [NewUser("ann", bytes(32), bytes(64)), NewUser("bob")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name\n", "names no user"),
        ("ann\nbob\nuser\ncy\n", "line 3: 'user' may be a heading or a user"),
        ("ann,gold\n", "line 1: with several columns"),
        ("name,name\nann,bob\n", "two columns"),
        ("name,plan\nann,gold,x\n", "line 2: it has 3 fields"),
        ("imsi\n2.62E+14\n", "line 2: .* saved as a number"),
        ("imsi\n1\n#N/A\n", "line 3: '#N/A' is no name"),
        (f"name,key\nann,{KEY}\n", "key and proof of ann"),
        (f"name,key,proof\nann,{KEY},{PROOF}\nann,,\n", "line 3: ann is listed again"),
        ('{"name": "ann"}', "must be a list"),
        ("[" * 5000, "users: "),
    ],
)
def test_what_is_unclear_is_refused_by_its_line(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.slow
def test_a_full_regions_users_are_read_and_one_more_is_refused(read):
    names = "".join(f"u{number}\n" for number in range(MAX_USERS))
    assert len(read(names)) == MAX_USERS
    with pytest.raises(InputError, match="at most"):
        read(names + "another")
