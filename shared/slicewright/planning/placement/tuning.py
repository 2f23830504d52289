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


class SetEffort(NamedTuple):
    """What one search over sets of hosts may spend."""

    usual: float
    near: float  # Once the bound is past `Tuning.near_bound`.


class Tuning(NamedTuple):
    # When to stop.
    # The gap that is good enough after each effort. Easy problems get the optimum; the last stays under 1%.
    gap_by_effort: tuple[tuple[float, float], ...] = ((0, 1e-9), (40, 1e-3), (120, 4e-3), (250, 9e-3))
    total_effort: float = 900  # No shortlist starts later, so that effort ends a search before the default 2 s do.

    # Which stage is worth its time, by the bound relative to the best cost.
    near_bound: float = 0.95  # Above it, more of the same search is likely to close the gap.
    weak_bound: float = 0.9  # Below it, a better embedding is sought before a better bound.
    poor_bound: float = 0.85  # Below it, the best embedding may have many more hosts than the present one.

    # Which stage is worth its time, by the number of nodes.
    small_network: int = 40  # Up to here an exact search over all nodes tends to finish.
    milp_nodes: int = 320  # On more, one round of HiGHS's cuts can overrun the time limit by many seconds.
    relaxation_nodes: int = 1500  # On more, one solve of the whole network takes most of the time limit.

    # One or two hosts.
    single_tries: int = 4  # A host whose routes fail is rare, so after these the general search takes over.
    first_pairs_effort: float = 2.5  # Enough for a roomy network. Others are quicker with a Lagrangian bound first.
    pairs_effort: float = 120  # Leaves most of the effort to three hosts or more.
    first_anchors: int = 1  # The best anchor usually gives a cost that rules out the rest...
    anchor_growth: int = 3  # ...and when it does not, larger batches spread NumPy's overhead.
    anchor_distances: int = 40_000  # In one batch, so that a better cost soon prunes the next.
    first_pairs: int = 4  # Likewise for the pairs that are priced at once...
    pair_growth: int = 8  # ...which are cheaper, so their batches grow faster...
    most_pairs: int = 256  # ...up to about as many as `most_splits` allows.
    most_splits: int = 20_000  # Priced at once, in one step of effort. A pair with more goes to a linear program.

    # The greedy embedding.
    greedy_portions: int = 8  # Small portions of a chain are less likely to fill a host that lacks a way out.
    greedy_misses: int = 25  # Unreachable hosts for one function. After so many, another attempt is the better bet.
    greedy_rank: int = 8  # Good hosts fit half as much as the one of this rank, which one huge node cannot skew.
    greedy_noise: float = 0.5  # How far later attempts vary costs: enough to reorder hosts of one kind.

    # The Lagrangian bound.
    first_ascent: AscentRun = AscentRun(math.inf, 1)  # Quick, and usually rules out three hosts or more.
    second_ascent: AscentRun = AscentRun(1.15, 2)  # Small steps leave slack for the other functions' multipliers.
    ascent_levels: tuple[float, ...] = (0, 0.4, 1)  # Each gives a bound, and higher ones suit larger numbers of hosts.

    # Branch and bound over sets of hosts.
    easy_set: int = 4  # Up to so many hosts it usually finishes, and other searches add nothing.
    largest_set: int = 7  # The number of sets grows exponentially with their size.
    wide_sets: SetEffort = SetEffort(200, 200)  # Proves nothing, so a near bound earns it no more.
    all_sets: SetEffort = SetEffort(250, 700)  # Long enough to reach the last gap, and longer if a proof is near.
    narrow_link: float = 0.3  # A link with room for less than this share of the traffic misleads the bounds.
    grouped_nodes: int = 1200  # Their distances form a square table.
    grouped_distances: int = 2_000_000  # Grouped nodes times all nodes: what the shortest paths cost.
    reduced_cost_weight: float = 3  # In grouping. It sums up a node's prices, room and place, so it tells the most.
    set_batch: int = 3000  # Hosts over all the sets that are bounded at once, to spread NumPy's overhead.
    sets_solved: int = 2  # In one turn. Each takes a linear program, and may prune the others.
    expected_rise: float = 0.3  # Of a set's bound, as a share of its spread. It favours sets that are nearly definite.

    # The program on given hosts.
    new_paths: int = 10  # For each link and source in one round. On up to so many hosts, one round adds them all.
    exact_hosts: int = 4  # On more, proving the last of an integer gap takes longer than all the rest...
    loose_gap: float = 4e-3  # ...so this gap is left.
    assignment_branches: int = 50  # Other hosts gain more than further branching on these.
    assignment_time: float = 0.2  # The share of the time left for one solve in integers, as more will follow.

    # The relaxation of the whole network. Routing takes most of its time.
    light_traffic: float = 0.05  # Traffic that costs less than this share of a fixed cost a hop is not routed...
    narrow_arcs: float = 0.05  # ...unless it is too much for more than this share of the arcs.
    dive_effort: float = 100  # Each step is a solve, and the first few name most of the hosts.
    dive_steps: int = 8  # A step opens one in so many of the partly open nodes, so that large slices need few steps.
    dive_opening: float = 0.05  # A node that was ever opened further is worth a place on the shortlist.
    dive_dead_ends: int = 10  # On that shortlist, where the first descents are the best.
    integer_relaxation_time: float = 0.85  # The share of the time left. The rest is for routing its hosts.

    # Shortlists of hosts.
    small_network_dead_ends: int = 60  # With all candidates on the list the search gives a bound, so it goes further.
    shortlist_effort: float = 120  # For one list, so that several differing lists get a turn.
    shortlist_rivals: int = 25  # For each function. The program grows with the square of the list.
    shortlist_noise: float = 0.02  # Added to the nodes' costs for each turn, so that the lists differ...
    shortlist_noisy_turns: int = 5  # ...up to this turn, so that they stay good.
    fresh_dead_ends: int = 2  # A search from no hosts is dear, and its first descent is the best.
    replacement_dead_ends: int = 8  # With most hosts kept, a descent is short.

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
    rival_weight: float = 5  # Favours moving the groups that hold hosts which the first group wants...
    others_weight: float = 8  # ...and caps the weight of all others together, which would swamp them in a large batch.
    exclusion_chance: float = 0.4  # That the first group must do without a host, or it would take the same again.


TUNING = Tuning()
