from tests.system.faults.injections import KINDS
from tests.system.faults.run import fault_run


def test_every_kind_of_fault_under_load_loses_nothing_and_books_nothing_twice(tmp_path):
    outcome = fault_run(tmp_path, faults=len(KINDS), requests=150, rate=10, env={"SLICEWRIGHT_CLAIM_SECONDS": "2"})
    assert outcome.faults == []
    assert outcome.recoveries.keys() >= set(KINDS)
    assert outcome.claims_passed == 1
