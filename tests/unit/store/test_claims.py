import multiprocessing
from contextlib import closing

import pytest

from monitor.store.locks import claims_on
from tests.harness import wait_for


def _hold(address, pipe):
    claims = claims_on(address)
    pipe.send(claims.claim_all(["a", "b", "c"]))
    claims.release(pipe.recv())
    pipe.send("released")
    pipe.recv()


@pytest.mark.both_engines
def test_a_name_has_one_holder_until_it_is_released_or_the_holder_dies(site):
    address = site.postgres.address if site.postgres else site.database
    here, there = multiprocessing.Pipe()
    with closing(claims_on(address)) as claims:
        assert claims.claim("a") and claims.claim("a")
        (other := multiprocessing.get_context("fork").Process(target=_hold, args=(address, there))).start()
        site.callback(other.join)
        site.callback(other.kill)
        assert here.recv() == ["a"]
        assert claims.taken("abcd") == {"a", "b", "c"} and not claims.claim("b")
        here.send("b")
        here.recv()
        assert claims.claim_all("bc") == ["c"]
        other.kill()
        wait_for(lambda: claims.claim("c"))
        claims.release("a")
        assert claims.taken("abcd") == {"b", "c"}
