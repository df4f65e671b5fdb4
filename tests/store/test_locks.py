import multiprocessing
from contextlib import closing

import pytest

from monitor.store.database import locks_on
from tests.support.harness import wait_for


def _hold(address, pipe):
    locks = locks_on(address)
    pipe.send(locks.acquire_all(["a", "b", "c"]))
    locks.release(pipe.recv())
    pipe.send("released")
    pipe.recv()


@pytest.mark.both_engines
def test_a_name_has_one_holder_until_it_is_released_or_the_holder_dies(site):
    address = site.postgres.address if site.postgres else site.database
    here, there = multiprocessing.Pipe()
    with closing(locks_on(address)) as locks:
        assert locks.acquire("a") and locks.acquire("a")
        (other := multiprocessing.get_context("fork").Process(target=_hold, args=(address, there))).start()
        site.callback(other.join)
        site.callback(other.kill)
        assert here.recv() == ["a"]
        assert locks.held("abcd") == {"a", "b", "c"} and not locks.acquire("b")
        here.send("b")
        here.recv()
        assert locks.acquire_all("bc") == ["c"]
        other.kill()
        wait_for(lambda: locks.acquire("c"))
        locks.release("a")
        assert locks.held("abcd") == {"b", "c"}
