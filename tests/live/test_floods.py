"""The flood campaign, in three parts so that they can run side by side."""

import pytest

from tests.support import floods

SURE = {"plain", "locked_store", "full_disk", "rejected_notice", "huge_message", "cloned_store"}


@pytest.mark.parametrize("part", range(3))
def test_each_flood_reaches_a_person_and_no_hour_that_hides_one_looks_clean(tmp_path, part):
    in_doubt = floods.run(tmp_path, seed=part, faults=floods.FAULTS[part::3])
    # Where nothing was lost, flagging every hour must not pass either.
    assert [fault for fault, hours in in_doubt.items() if fault in SURE and hours] == []
