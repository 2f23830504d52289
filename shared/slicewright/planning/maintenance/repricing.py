"""A resize under a tariff."""

from dataclasses import replace

from slicewright.model.clock import moment
from slicewright.model.periods import allocations_of, parts_over
from slicewright.model.plan import Allocation, Plan
from slicewright.model.request import NOTES, Request
from slicewright.planning.admission.decision import Admission, RejectedError, rejected, unprofitable
from slicewright.planning.admission.valuation import with_income
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.maintenance.change import changed
from slicewright.planning.maintenance.parts import Live
from slicewright.planning.maintenance.reduction import origin_of
from slicewright.planning.options import Options
from slicewright.planning.placement.problem import COST_SLACK
from slicewright.planning.sizing.sized_chain import SizedChain


def repriced(snapshot: Snapshot, live: Live, request: Request, options: Options) -> Plan:
    """Like `changed`. Asking for no more keeps the terms that were booked; anything else gets today's tariff."""
    (old_request, old), plain = live, replace(options, tariff=None)
    if not (tariff := options.tariff or old.tariff):
        return changed(snapshot, live, request, plain)
    ahead = request.parts()[parts_over(request, snapshot.now) :]
    no_more = all(origin_of(live, part, snapshot.now, plain) for part in ahead)
    tariff = old.tariff if no_more else tariff
    if not tariff or all(
        value == getattr(request, name) for name, value in old_request if name not in {*NOTES, "income"}
    ):
        plan = changed(snapshot, live, with_income(request, old_request.income), plain)
        return plan.model_copy(update={"tariff": old.tariff})
    admission = Admission(snapshot, request, replace(options, tariff=tariff), booked=old)
    try:
        sized_parts = admission.sized_parts()
    except RejectedError as error:
        return rejected(admission.request, error.reason, error.sized)
    plan = changed(snapshot, live, admission.request, plain)
    if plan.status == "rejected":
        return plan
    allocations = allocations_of(request, plan)[-len(sized_parts) :]
    income = admission.income(list(map(_as_booked, sized_parts, allocations)))
    if not no_more and plan.cost and plan.cost > income + COST_SLACK:  # It has fewer spares than it was valued with.
        return rejected(with_income(request, income), unprofitable(plan.cost, income))
    return plan.model_copy(
        update={"income": income, "tariff": tariff, "counted_from": moment(admission.valuation.since)}
    )


def _as_booked(sized: SizedChain, allocation: Allocation) -> SizedChain:
    return replace(sized, spares=(allocation.copies or sized.copies) - sized.copies)
