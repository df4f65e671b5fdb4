from contextlib import closing

from monitor.adapters.inbox import Inbox
from tests.support.bench import sample


def test_a_full_queue_drops_the_oldest_and_counts_them():
    with closing(Inbox(capacity=5)) as inbox:
        inbox.put("s", [sample(n, n) for n in range(4)])
        taken = inbox.take(2)
        inbox.put("s", [sample(n, n) for n in range(4, 8)])
        inbox.put_back(*taken)
        arrivals, problems = inbox.take(100)
    assert [each.raw for _, each in arrivals] == [3, 4, 5, 6, 7]
    assert problems["s", "dropped"].occurrences == 3
