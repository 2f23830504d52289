"""Every way for a 3GPP profile to state a size, decided without a service."""

import pytest

from slicewright.model.errors import InputError
from slicewright_producer.api.standards.feasibility_bodies import read_job, unchecked
from tests.producer.api.standards.test_adapters import CITY
from tests.producer.api.standards.test_translation import planned

PARTS = (None, "topSliceSubnetProfile", "rANSliceSubnetProfile", "cNSliceSubnetProfile")
RATES = [way + name for way in ("dL", "uL") for name in ("ThptPerUE", "ThptPerSlice", "ThptPerSliceSubnet")]
HUGE = [{"maxNumberofUEs": 1e6}] + [{name: {bound: 9e8}} for name in RATES for bound in ("guaThpt", "maxThpt")]


def read(profile, **attributes):
    return read_job({"attributes": {"profile": profile, **attributes}}, "job").attributes


@pytest.mark.parametrize("part", PARTS)
def test_a_size_is_read_wherever_it_stands(part):
    for size in HUGE:
        asked = read({part: size} if part else size)
        assert (asked.refusal(), list(unchecked(asked, knows_sst=False))) == (None, [])
        assert planned(asked.order())[1].status == "rejected", size


@pytest.mark.parametrize("where", [{}, CITY])
@pytest.mark.parametrize(
    ("more", "least", "most"),
    [
        ({}, 0.4, 0.6),
        ({"maxNumberofUEs": 1000}, 0.4, 0.6),
        ({"maxNumberofUEs": 1000, "activityFactor": 20}, 0.4, 0.6),
        ({"dLThptPerUE": {"guaThpt": 1000}, "activityFactor": 20}, 0.4, 0.6),
        ({"maxNumberofUEs": 1000, "dLThptPerUE": {"guaThpt": 10}}, 0.4, 0.6),
        ({"maxNumberofUEs": 1000, "dLThptPerUE": {"guaThpt": 600}}, 0.7, 1),
        ({"maxNumberofUEs": 10, "activityFactor": 0.01, "availability": 50}, 0.4, 1.7),
    ],
)
def test_the_whole_slices_throughput_is_booked(more, least, most, where):
    totals = {"dLThptPerSlice": {"guaThpt": 300_000}, "uLThptPerSlice": {"guaThpt": 100_000}}
    request, plan = planned(read(totals | more | where).order())
    assert plan.status == "accepted", plan.reason
    radios = sum(each.instances for each in plan.placements if each.function == "radio")
    assert least - 1e-9 <= radios * request.functions[-1].instance["wireless"] <= most
    assert request.links[1].per_user.mean <= request.links[0].per_user.mean / 2.999


def test_a_direction_that_is_left_out_does_not_grow_with_the_other():
    request, _ = planned(read({"dLThptPerSlice": {"guaThpt": 500_000}}).order())
    assert [request.headline_users * link.per_user.mean for link in request.links] == pytest.approx([0.5, 0.001])


def test_the_largest_of_the_parts_figures_counts():
    radio = {"maxNumberofUEs": 50, "dLThptPerUE": {"guaThpt": 1000, "maxThpt": 5000}, "availability": 99.9}
    core = {"maxNumberofUEs": 70, "dLThptPerUE": {"guaThpt": 2000}, "uLThptPerSliceSubnet": {"guaThpt": 9000}}
    whole = {"uLThptPerSlice": {"guaThpt": 4000}, "availability": 99}
    order = read(whole | {"rANSliceSubnetProfile": radio | CITY, "cNSliceSubnetProfile": core | CITY}).order()
    found = (order.devices, order.availability, order.downlink.rate, order.downlink.spread, order.uplink.total)
    assert found == pytest.approx((70, 0.999, 0.002, 0.001, 0.009)) and len(order.areas) == 1
    with pytest.raises(InputError, match="dLThptPerSlice: differs"):
        read({"dLThptPerSlice": {"guaThpt": 1}, "topSliceSubnetProfile": {"dLThptPerSlice": {"guaThpt": 2}}})


@pytest.mark.parametrize(
    ("profile", "path"),
    [
        ({"maxNumberOfUEs": 10**6}, "maxNumberOfUEs"),
        ({"RANSliceSubnetProfile": {"maxNumberofUEs": 10**6}}, "RANSliceSubnetProfile.maxNumberofUEs"),
        ({"sliceProfileList": [{"dLThptPerUE": {"guaThpt": 5}}]}, "sliceProfileList.dLThptPerUE.guaThpt"),
        ({"dLThptPerSlice": {"value": 900}}, "dLThptPerSlice.value"),
        ({"uLThptPerUE": {"guaThpt": 900, "unit": "Gbps"}}, "uLThptPerUE.unit"),
        ({"maxNumberofUEs": 1, "perfReq": {"expDataRateDL": "9 Gbps"}}, "perfReq.expDataRateDL"),
        ({"termDensity": {"density": 10**6}}, "termDensity.density"),
        ({"cNSliceSubnetProfile": {"maxNumberOfPDUSessions": 9}}, "cNSliceSubnetProfile.maxNumberOfPDUSessions"),
        ({"maxULDataVolume": 9, "dLThptPerUE": {"guaThpt": 1}}, "maxULDataVolume"),
    ],
)
def test_a_size_that_cannot_be_read_is_named(profile, path):
    assert read(profile).refusal().startswith(f"size_not_understood: profile.{path} may")


def test_what_adds_no_traffic_is_only_listed():
    extra = {"termDensity": {"density": 9}, "maxDLDataVolume": 9, "dLMaxPktSize": 1500, "packetErrorRate": 0.1}
    sizes = {"maxNumberofUEs": 5, "dLThptPerSlice": {"guaThpt": 1, "maxThpt": 2}, "uLThptPerUE": {"servAttrCom": {}}}
    asked = read(extra | sizes | {"rANSliceSubnetProfile": {"dLLatency": 1}})
    listed = {*extra, "dLThptPerSlice.maxThpt", "uLThptPerUE.servAttrCom", "rANSliceSubnetProfile.dLLatency"}
    assert asked.refusal() is None and set(unchecked(asked, knows_sst=False)) == {f"profile.{name}" for name in listed}


def test_the_standards_other_attributes_are_not_taken_for_sizes():
    names = (
        "pLMNInfoList uEMobilityLevel uESpeed networkSliceSharingIndicator resourceSharingLevel delayTolerance jitter "
        "dLDeterministicComm uLMaxPktSize kPIMonitoring userMgmtOpen v2XCommModels survivalTime radioSpectrum nBIoT "
        "reliability synchronicity positioning sliceSimultaneousUse energyEfficiency nssaaSupport n6Protection "
        "coverageAreaTAList nROperatingBands serviceType"
    )
    others = dict.fromkeys(names.split(), 1)
    assert read(others | {"rANSliceSubnetProfile": others}).refusal() is None


@pytest.mark.parametrize("count", [200.5, "200", True, 1e300])
def test_a_count_is_a_whole_number(count):
    with pytest.raises(InputError, match="maxNumberofUEs"):
        read({"rANSliceSubnetProfile": {"maxNumberofUEs": count}})
