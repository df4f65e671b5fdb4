"""Taking a file in: its pieces, its limits, whose it is, and when it is removed."""

import os
import shutil
import time

import pytest

from monitor.actions import uploads
from monitor.actions.uploads import FOLDER_NAME, Receiver
from tests.support.harness import station
from tests.support.web import signed_in

PATH = "/api/v1/uploads"


@pytest.fixture
def client(bench):
    bench.configure(station())
    return signed_in(bench)


def begin(client, size, name="a.csv"):
    return client.post(PATH, json={"name": name, "bytes": size})


def free_disk(monkeypatch, size):
    usage = shutil.disk_usage("/")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=size))


def test_pieces_make_a_private_file_that_the_sender_does_not_name(bench, client):
    begun = begin(client, 6, "../../weirmon.toml")
    url, folder = begun.location, bench.folder / FOLDER_NAME
    assert client.patch(f"{url}?offset=0", data=b"ab").json["received"] == 2
    assert client.patch(f"{url}?offset=0", data=b"abc").json["received"] == 3  # Its answer was lost.
    assert "other bytes" in client.patch(f"{url}?offset=1", data=b"X").json["error"]
    assert "only 3 bytes have come" in client.patch(f"{url}?offset=4", data=b"e").json["error"]
    assert "more than the 6 bytes" in client.patch(url, data=b"defg").json["error"]
    assert client.patch(url, data=b"def").json["received"] == client.get(url).json["received"] == 6
    assert (folder / begun.json["upload"]).read_bytes() == b"abcdef"
    assert not any(path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir()))

    assert signed_in(bench, "viewer").get(url).status_code == 403
    with pytest.raises(uploads.NotHeld):
        uploads.find(folder, begun.json["upload"], "another operator")
    assert client.delete(url).status_code == 200 and not list(folder.iterdir())
    assert client.get(url).status_code == 404


def test_a_bad_announcement_names_its_fault(client):
    for size in (-1, 1.5, True, "5", None):
        assert begin(client, size).json["parameter"] == "bytes"
    for name in ("", "\n", "x" * 256, 5):
        assert begin(client, 1, name).json["parameter"] == "name"


def test_each_limit_refuses_before_a_byte_is_sent(client, monkeypatch):
    free_disk(monkeypatch, 10**10)
    assert "the file is 101 MB, and the limit for an upload is 100 MB" in begin(client, 10**8 + 1).json["error"]
    held = [begin(client, 10**8).location for _ in range(3)]
    assert begin(client, 1).status_code == 507
    for url in held:
        client.delete(url)

    free_disk(monkeypatch, 209 * 10**6)
    assert "has 209 MB free, and this needs 210 MB" in begin(client, 10**6).json["error"]
    held = [begin(client, 1) for _ in range(21)]
    assert [each.status_code for each in held] == [201] * 20 + [507]
    free_disk(monkeypatch, 10**6)
    assert client.patch(held[0].location, data=b"a").status_code == 507


def test_a_file_is_removed_an_hour_after_its_last_use_and_at_a_start(tmp_path):
    folder = tmp_path / FOLDER_NAME
    receiver = Receiver(folder)
    left, used = (receiver.begin("a.csv", 1, "Ann") for _ in range(2))
    for each in (left, used):
        os.utime(each.path, (0, time.time() - 3601))
    uploads.find(folder, used.id, "Ann")
    receiver.sweep()
    assert {path.stem for path in folder.iterdir()} == {used.id} and not receiver.expects(left.id)
    Receiver(folder)
    assert not folder.exists()
