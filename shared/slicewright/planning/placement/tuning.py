"""Every setting that trades the engines' time against cost or proof. None of them can make a plan or a bound wrong.

Effort is in the steps of about a millisecond that `Incumbent` counts. Numerical tolerances, and the formulas that
count effort, are not settings and stand beside the code that they describe.
"""

import math
from typing import NamedTuple


class AscentRun(NamedTuple):
    """One run of `DualAscent`."""

    reach: float  # How far the multipliers may go, relative to the bound.
    rounds: int


class Tuning(NamedTuple):
    # When to stop.
    # The gap that is good enough after each effort. Easy problems get the optimum; the last stays under 1%.
    gap_by_effort: tuple[tuple[float, float], ...] = ((0, 1e-9), (40, 1e-3), (120, 4e-3), (250, 9e-3))
    total_effort: float = 1400  # No branch is visited later. On a slow core the default 2 s end first.
    fruitless_effort: float = 800  # With no embedding by then there may be none, which a MILP is better at proving.

    # Which stage is worth its time, by the number of nodes.
    small_network: int = 40  # Up to here an exact search over all nodes tends to finish.
    milp_nodes: int = 320  # On more, one round of HiGHS's cuts can overrun the time limit by many seconds.
    relaxation_nodes: int = 1500  # With more possible hosts, one solve of the relaxation takes most of the time limit.

    # One or two hosts.
    single_tries: int = 4  # A host whose routes fail is rare, so after these the general search takes over.
    first_pairs_effort: float = 2.5  # Enough for a roomy network. Others are quicker with a Lagrangian bound first.
    pairs_effort: float = 120  # Leaves most of the effort to three hosts or more.
    first_anchors: int = 1  # The best anchor usually gives a cost that rules out the rest.
    anchor_growth: int = 3  # If it does not, each batch is this much larger, to spread NumPy's overhead.
    anchor_distances: int = 40_000  # In one batch, so that a better cost soon prunes the next.
    first_pairs: int = 4  # The first batch of pairs that are priced at once.
    pair_growth: int = 8  # Pairs are cheaper than anchors, so their batches grow faster.
    most_pairs: int = 256  # The largest batch: about as many as `most_splits` allows.
    most_splits: int = 20_000  # Priced at once, in one step of effort. A pair with more goes to a linear program.

    # The greedy embedding.
    greedy_portions: int = 8  # Small portions of a chain are less likely to fill a host that lacks a way out.
    greedy_misses: int = 25  # Unreachable hosts for one function. After so many, another attempt is the better bet.
    greedy_rank: int = 8  # A good host fits half as much as the 8th largest, so one huge node does not set the bar.
    greedy_noise: float = 0.5  # How far later attempts vary costs: enough to reorder hosts of one kind.

    # The Lagrangian bound.
    first_ascent: AscentRun = AscentRun(math.inf, 1)  # Quick, and usually rules out three hosts or more.
    second_ascent: AscentRun = AscentRun(1.15, 2)  # Small steps leave slack for the other functions' multipliers.
    ascent_levels: tuple[float, ...] = (0, 0.4, 1)  # Each gives a bound, and higher ones suit larger numbers of hosts.

    # Branch and bound over sets of hosts.
    largest_set: int = 7  # The number of sets grows exponentially with their size.
    sets_effort: float = 150  # Most searches that finish at all do so by then.
    misled_effort: float = 15  # Allowed on sets that cost far more than their bound, a sign of full links.
    near_bound: float = 0.95  # A bound above this share of a cost counts as near it.
    near_patience: float = 3  # With a near bound the search gets this many times the effort, to close the gap.
    compared_siblings: int = 8  # Of the leaves on one node, only the best so many may stand in for the others.
    grouped_nodes: int = 1200  # Their distances form a square table.
    grouped_distances: int = 2_000_000  # Grouped nodes times all nodes: what the shortest paths cost.
    reduced_cost_weight: float = 3  # When grouping hosts. Reduced cost reflects a node's prices, room and location.
    set_batch: int = 3000  # Hosts over all the sets that are bounded at once, to spread NumPy's overhead.
    sets_solved: int = 2  # In one turn. Each takes a linear program, and may prune the others.
    expected_rise: float = 0.3  # The share of its spread by which a set's bound is expected to rise when refined.

    # The program on given hosts.
    new_paths: int = 10  # For each link and source in one round. On up to so many hosts, one round adds them all.
    exact_hosts: int = 4  # On more hosts, closing the last of the integer gap takes longer than all the rest.
    loose_gap: float = 4e-3  # The gap that is accepted on more than `exact_hosts`.
    assignment_branches: int = 50  # Other hosts gain more than further branching on these.
    assignment_time: float = 0.2  # The share of the time left for one solve in integers, as more will follow.

    # The relaxation of the whole network. Routing takes most of its time.
    light_traffic: float = 0.05  # Traffic whose hop costs less than this share of a fixed cost is not routed.
    narrow_arcs: float = 0.05  # It is routed all the same if it exceeds the room on this share of the arcs.
    integer_relaxation_time: float = 0.85  # The share of the time left. The rest is for routing its hosts.

    # Branch and cut on the relaxation.
    least_breach: float = 0.01  # As a share of a function. A cut that is broken by less gains less than its row costs.
    first_cut_rounds: int = 20  # Before any branching, where a cut serves every branch.
    stalled_cuts: float = 0.004  # Cutting stops once two rounds raise the bound by less than this share.
    cut_rounds: int = 1  # In each branch. Branching again gains more than a second round.
    cut_lifetime: int = 10  # Visits between two removals of idle cuts, which slow every solve.
    unsettled_count: float = 0.05  # The search branches on the number of hosts only if it is this far from whole.
    frugal_visits: int = 40  # With no embedding after so many, the search tries more hosts before fewer.
    dive_depth: float = 0.5  # A dive into a branch ends once its bound has used up this share of the gap.
    dear_share: float = 0.5  # Once this share of the hosts is ruled out, the search restarts without them.
    few_hosts: int = 60  # There is no restart with this few hosts, as the program is small already.
    restart_visits: int = 30  # Nor is there one after this many visits, whose work would be lost.
    nearby_share: float = 0.5  # The search near the first solutions runs only if it covers less of the network.
    nearby_effort: float = 150  # Some dozens of branches, which mostly hold the best embedding.

    # Joint provisioning. Times are shares of what is left.
    alone_time: float = 0.4  # For solving each problem alone, on which the bound and the moves rest.
    local_search_time: float = 0.85  # It finds most of the gain.
    move_time: float = 0.1  # For one solve in a move, so that a hard one cannot end the search.
    joint_milp_time: float = 0.5  # Its bound gains little from more.
    joint_milp_size: int = 400  # Nodes times problems. A larger MILP seldom gains anything in the time.
    joint_gap: float = 1e-4  # Relative to the bound on earnings: HiGHS's own default for a MILP.
    most_moved: int = 4  # Admitted groups in one move. Each costs a solve.
    most_retried: int = 2  # Refused groups in one move, since it frees room for few.
    patience: int = 40  # Moves without a gain, for each group, before a gain is taken to be unlikely.
    rival_weight: float = 5  # Favours moving the groups that hold hosts which the first group wants.
    others_weight: float = 8  # Caps the total weight of the other groups, which would dominate a large batch.
    exclusion_chance: float = 0.4  # That the first group is denied one host, so that it does not take the same again.


TUNING = Tuning()
