from monitor.adapters.mqtt.backlog import BacklogWatch


def round_trip(watch, at_s, messages):
    assert watch.start_probe(at_s)
    for _ in range(messages):
        watch.count_message()
    watch.probe_answered(at_s + 0.1)
    return watch.suspected


def test_a_backlog_lasts_until_a_round_trip_brings_nothing():
    watch = BacklogWatch()
    watch.suspect(0)
    assert [round_trip(watch, at_s, count) for at_s, count in ((1, 20), (60, 20), (61, 0))] == [True, True, False]


def test_live_messages_on_a_slow_link_do_not_pass_for_a_backlog_for_ever():
    watch = BacklogWatch()
    watch.suspect(0)
    assert [round_trip(watch, at_s, 2) for at_s in (1, 11)] == [True, False]
