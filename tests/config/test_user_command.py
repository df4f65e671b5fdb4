"""`weirmon user`, and what `check` says of secrets in the file."""

import hashlib
import io
import sys
import tomllib

import pytest

from monitor.base.errors import InputError
from monitor.config import edit
from tests.support.harness import station

KEYS = {"role": "viewer", "password": "long enough"}
ANN = '[web.users.ann]\npassword = "her own one"\n'


@pytest.fixture
def user(bench, monkeypatch):
    def run(*args, typed=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(typed)))
        return bench.command("user", *args)

    return run


def users_in(path):
    return tomllib.loads(path.read_text())["web"].get("users", {})


def test_a_user_is_added_changed_and_removed_with_no_secret_in_the_environment(bench, user, capsys):
    bench.configure('[store]\nurl = "postgresql://db/flows"\npassword = "${NOT_SET}"  # The hub\'s.\n' + station())
    before = bench.config.read_text()
    bench.config.chmod(0o640)
    user("add", "Zoë Martin", "--role", "Operator", typed=" crème brûlée\r\n".encode())
    said = capsys.readouterr().err
    assert all(words in said for words in ("turns the dashboard on", "must now sign in", "systemctl reload"))
    method, salt, digest = users_in(bench.config)["Zoë Martin"]["password"].split("$")
    expected = hashlib.scrypt(" crème brûlée".encode(), salt=salt.encode(), n=16384, r=8, p=1)
    assert (method, digest) == ("scrypt:16384:8:1", expected.hex())

    token = user("token", "ZOË MARTIN").strip()
    assert users_in(bench.config)["Zoë Martin"]["token"] == f"sha256:{hashlib.sha256(token.encode()).hexdigest()}"
    user("role", "zoë martin", "viewer")
    user("add", "grafana", "--token")
    assert "must now sign in" not in capsys.readouterr().err
    assert bench.ask("user", "list") == [
        {"name": "Zoë Martin", "role": "viewer", "password": "hashed", "token": "hashed"},
        {"name": "grafana", "role": "viewer", "password": None, "token": "hashed"},
    ]
    user("remove", "Zoë Martin")
    user("remove", "grafana")
    assert "anybody on this computer" in capsys.readouterr().err
    assert bench.config.read_text().split() == [*before.split(), "[web]"]
    assert bench.config.stat().st_mode & 0o777 == 0o640


def test_a_mistake_changes_nothing(bench, user):
    bench.configure(f'[web]\nlisten = "0.0.0.0:8080"\n{ANN}{station()}')
    before = bench.config.read_bytes()
    for args, typed, complaint in (
        (("add", "bob", "hunter2hunter2"), b"", "never an argument$"),
        (("add", "bob"), b"", "must be one line"),
        (("add", "bob"), b"one password\nand another\n", "must be one line"),
        (("add", "bob"), b"short\n", "must have from 8"),
        (("add", "bob"), "crème brûlée".encode("cp1252"), "is not UTF-8"),
        (("add", "bob", "--role", "operater"), b"", "did you mean 'operator'"),
        (("add", "ANN"), b"", "ann is a user already"),
        (("add", 'a"]\x1b'), b"", "cannot be a user's name"),
        (("password", "anne"), b"", "did you mean 'ann'"),
        (("remove", "ann"), b"", "last user of a dashboard that other computers can reach"),
    ):
        with pytest.raises(InputError, match=complaint):
            user(*args, typed=typed)
    assert bench.config.read_bytes() == before


def test_a_damaged_hash_can_be_replaced_while_another_is_still_there(bench, user):
    bench.configure("".join(f'[web.users.{name}]\npassword = "scrypt:1"\n' for name in ("ann", "bob")) + station())
    user("password", "ann", typed=b"a new password")
    assert [len(keys["password"]) for keys in users_in(bench.config).values()] == [16 + 1 + 16 + 1 + 128, 8]


@pytest.mark.parametrize(
    "web",
    [
        f"# ---\n[web]  # The dashboard.\n# listen = 80\n\n# Ann is away.\n{ANN}",
        ANN,
        '[Web.Users.ann]\nPassword = "her own one"\n',
        '[web]\nusers.ann.password = "her own one"\nbanner = "b"\n',
        '[web.users]\nann = { password = "her own one" }\n',
        '[web]\nusers = { ann = { password = "her own one" } }\n',
        f'[web]\nbanner = "b"\n[mqtt]\n{ANN}',
    ],
)
def test_each_way_to_write_users_is_edited_and_keeps_its_comments_and_line_ends(tmp_path, web):
    path = tmp_path / "weirmon.toml"
    text = f"{web}\n# ---\n# The outfall.\n{station()}\n# The end."
    path.write_text(text, newline="\r\n")

    def users():
        table = {key.lower(): value for key, value in tomllib.loads(path.read_text()).items()}["web"]
        return table.get("users") or table.get("Users") or {}

    edit.add_user(path, "J. Bob", KEYS)
    edit.set_user_key(path, "ann", "password", "another one")
    edit.set_user_key(path, "ann", "role", "operator")
    assert sorted(users()["ann"].values()) == ["another one", "operator"]
    edit.remove_user(path, "ann")
    assert users() == {"J. Bob": KEYS}
    edit.remove_user(path, "J. Bob")
    assert not users()
    after = path.read_text()
    assert [line for line in after.split("\n") if "#" in line] == [line for line in text.split("\n") if "#" in line]
    assert "# The outfall.\n[stations" in after and path.read_bytes().count(b"\r\n") == after.count("\n")


def test_check_warns_only_of_a_secret_that_can_be_read_from_the_file(bench, monkeypatch):
    monkeypatch.setenv("HIS", "his own one")
    safe = f'[web.users.bob]\npassword = "${{HIS}}"\ntoken = "sha256:{"0" * 64}"\n{station()}'
    bench.configure(safe)
    assert "plain text" not in bench.command("check")
    bench.configure(ANN + safe)
    said = bench.command("check")
    assert "Warning: web.users.ann.password is in the file as plain text" in said and "her own" not in said
