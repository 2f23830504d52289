import functools
from dataclasses import replace

from slicewright.planning.studies import choice
from slicewright.slices.slice import Slice
from tests.harness import request
from tests.planning.studies.cases import purchase, served_from


def test_three_that_pay_only_together_are_found_among_forty():
    study, _ = purchase(0, options=40, requests=0)
    study = for_one_request(study)
    search = choice.Search([10] * 40, 30, functools.partial(map, study))
    best = search.best()
    assert not search.exhaustive and len(search.trials) < 1200
    assert (len(best), search.trials[best].accepted) == (3, {"large"})


def for_one_request(study):
    """It needs more than the first host, its link and its hub's link have."""
    large = Slice.asked(request("large", **served_from("gate", ["host-0"], 100, 9000)))
    offered = [each.model_copy(update={"add": 100}) for each in study.upgrades]
    demand = study.demands[0]._replace(asked=[large], times=[1])
    return replace(study, demands=[demand], counted=frozenset({"large"}), upgrades=offered)
