"""The record of many sites, and the verdict on each."""

import numpy as np
import pytest

from slicewright.formats.samples import read_sample_file
from slicewright.model.errors import InputError
from slicewright.slices.supply import Supply, remembered
from slicewright.usage.site_record import SiteRecord
from slicewright.usage.site_verdict import judge_sites
from tests.usage.simulated import gaussian, site_flags, site_trials


def loads(sites, minutes, correlation=0.0):
    rng = np.random.default_rng(sites)
    return np.array([gaussian(rng, minutes, 0.01, correlation) for _ in range(sites)])


@pytest.mark.parametrize(("sites", "correlation"), [(72, 0.9), (1000, 0)])
def test_only_the_site_that_breaks_its_promise_is_flagged(sites, correlation):
    load = loads(sites, 720, correlation)
    load[5, 360:] = gaussian(np.random.default_rng(1), 360, 0.3, 0)
    minutes, records, flagged = zip(*site_flags(load, 60), strict=True)
    assert not any(flagged[: minutes.index(360) + 1])
    assert flagged[-1] == ["5"]
    assert (records[-1].samples, records[-1].misses) == (load.size, (load.astype(np.float32) > 1).sum())
    assert len(records[-1].encode()) < 800_000


def test_repeats_never_count_and_a_late_demand_can_still_raise_the_flag():
    load = loads(300, 200)
    record = SiteRecord().adding(site_trials(load[:, 100:], 100), 0, 0.01)
    for trials in (site_trials(load[:, :100]), site_trials(load), site_trials(load[:, 50:150], 50)):
        record = record.adding(trials, 0, 0.01)
        assert (record.samples, record.misses) == (load.size, (load > 1).sum())
    load[7, :190:3] = 1.2
    record = record.adding(site_trials(load), 0, 0.01)
    worst = judge_sites(record, list(map(str, range(300))), 0.99, False)[0]
    assert (worst.node, worst.at_risk, worst.samples) == ("7", True, 200)


def test_past_supplies_keep_their_totals_and_only_the_latest_their_sites():
    past = remembered([Supply(start=n, end=n + 1, copies=1, amounts={}, sites="x" * 10_000) for n in range(99)])
    assert [supply.start for supply in past] == list(range(35, 99))
    assert [supply.start for supply in past if supply.sites] == list(range(93, 99))


def test_a_table_of_samples_may_have_a_column_for_the_site(tmp_path):
    path = tmp_path / "use.csv"
    path.write_text("Slice,site,users,source,target,value,time\ns,007,12,,,,1800000000\ns,,,a,b,20 Mbit/s,\n")
    rows, usage = read_sample_file(path)
    assert (rows, [(each.site, each.users, each.value) for each in usage]) == (
        [],
        [("007", 12, None), (None, None, 0.02)],
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("slice,sit,users\ns,a,1", "line 1: unknown column 'sit'; did you mean 'site'"),
        ("slice,site,users\ns,a,1\ns,a,-1", "line 3: users"),
        ("site,users\na,1", "line 2: slice"),
        ("slice,users,users\ns,1,1", "twice"),
        ("slice,users\ns,1,1", "3 cells"),
        ("", "no samples|empty"),
    ],
)
def test_a_faulty_table_is_explained(tmp_path, text, cause):
    (path := tmp_path / "use.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_sample_file(path)
