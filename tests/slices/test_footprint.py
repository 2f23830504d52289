"""Every view of what a slice takes agrees with the others, and a slice survives its round trip through a plan."""

import random
from collections import Counter

import pytest

from slicewright.model.booking import key_fields
from slicewright.model.clock import FOREVER
from slicewright.planning.admission.decision import decide
from slicewright.planning.pricing.pools import stays_of
from slicewright.planning.sizing.parts import sized_ahead
from slicewright.slices.footprint import in_whole_units
from slicewright.slices.slice import Slice
from slicewright.slices.supply import supplies
from tests.planning.builders import NOW, OPTIONS, link, network, node
from tests.planning.test_random import random_request

ROOMY = network(
    *(node(name, capacity={"cpu": 4, "memory": 4}, labels={"area": name[0]}) for name in ("a1", "a2", "b1", "b2")),
    links=[link(*ends) for ends in (("a1", "a2"), ("a2", "b1"), ("b1", "b2"), ("b2", "a1"))],
)


@pytest.mark.parametrize("seed", range(20))
def test_the_ledger_the_quota_the_price_and_the_supply_agree(seed):
    rng = random.Random(seed)
    survives = rng.choice([None, "node"])
    asked = random_request(rng, "s").model_copy(update={"income": 1e6, "coverage": None, "survives": survives})
    decided = decide(ROOMY, asked, OPTIONS)
    assert decided.live, decided.reason
    views = zip(
        decided.parts,
        decided.holdings(),
        stays_of(decided, NOW, "exact", ROOMY.network),
        supplies(decided, 0, FOREVER),
        sized_ahead(Slice.asked(asked), NOW, "exact", ROOMY.network),
        strict=True,
    )
    for part, holding, stay, supply, sized in views:
        counted, in_ledger, priced, supplied = in_whole_units(holding.amounts), Counter(), Counter(), Counter()
        for slot, units in part.booking.items():
            in_ledger[key_fields(slot.key)["resource"]] += units / 1e9
        for need in stay.needs:
            priced[need.resource] += need.amount
        for key, amount in supply.amounts.items():
            supplied[key_fields(key)["resource"]] += amount
        assert counted == pytest.approx({**priced, "bandwidth": stay.bandwidth})
        assert counted == pytest.approx(dict(supplied))
        assert counted == pytest.approx({**in_ledger, "bandwidth": counted["bandwidth"]})
        assert sized.footprint.within(part.footprint)
        assert part.footprint.within(sized.footprint) == (not survives)
    read = Slice.of(asked, decided.plan)
    assert (read.booking, read.as_of(NOW).plan) == (decided.booking, decided.plan)
