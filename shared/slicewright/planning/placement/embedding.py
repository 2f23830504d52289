"""An embedding's resource use and cost, and the integer check that every solver's result must pass."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import pairwise

from slicewright.arrays import Ints
from slicewright.model.booking import SCALE, key_label
from slicewright.planning.capacity.network import Network
from slicewright.planning.placement.delays import is_late
from slicewright.planning.placement.problem import Embedding, Instances, Path, Problem, Routes


def path_resources(network: Network, path: Path) -> list[int]:
    if len(path) == 1:
        return [int(network.loopback[path[0]])]
    return [network.arc_resource.item(network.arc_index[hop]) for hop in pairwise(path)]


def usage(problem: Problem, instances: Instances, routes: Routes) -> Counter[int]:
    """Returns the ledger units used of each resource. Index -1 collects use of resources that the node lacks."""
    network, chain = problem.network, problem.chain
    used: Counter[int] = Counter()
    for (function, node), count in instances.items():
        for name, size in chain.functions[function].size.items():
            used[int(network.node_resources[name][node]) if name in network.node_resources else -1] += size * count
    for (link, path), units in routes.items():
        for resource in path_resources(network, path):
            used[resource] += chain.links[link].size * units
    return used


def priced(problem: Problem, instances: Instances, routes: Routes) -> Embedding:
    """The embedding with its cost [16]."""
    network, functions = problem.network, problem.chain.functions
    fixed = sum(network.fixed_cost[node] for node in {node for index, node in instances if functions[index].size})
    booked = sum(network.price[resource] * amount for resource, amount in usage(problem, instances, routes).items())
    return Embedding(instances, routes, float(fixed + booked / SCALE))


def overdrawn(network: Network, used: Mapping[int, int], room: Ints) -> list[int]:
    """The resources of which more is used than there is room for."""
    return [resource for resource, amount in used.items() if network.limited[resource] and amount > room[resource]]


def is_valid(problem: Problem, embedding: Embedding) -> bool:
    return next(faults(problem, embedding), None) is None


def faults(problem: Problem, embedding: Embedding) -> Iterator[str]:
    """Yields a message for every constraint that the embedding breaks."""
    network = problem.network
    if any(amount <= 0 for amount in (*embedding.instances.values(), *embedding.routes.values())):
        yield "instances and units must be positive"
    if any(hop not in network.arc_index for _, path in embedding.routes for hop in pairwise(path)):
        yield "a route uses a link that does not exist"
        return
    hosts: list[dict[int, int]] = [{} for _ in problem.chain.functions]
    for (function, node), count in embedding.instances.items():
        hosts[function][node] = count
    yield from _instance_faults(problem, hosts)
    yield from _route_faults(problem, hosts, embedding.routes)
    if is_late(problem, embedding):
        yield "its routes are over a limit on delay"
    used = usage(problem, embedding.instances, embedding.routes)
    if used.pop(-1, 0):
        yield "an instance needs a resource that its node lacks"
    for resource in overdrawn(network, used, problem.room):
        yield f"no room for {key_label(network.keys[resource])}"


def _instance_faults(problem: Problem, hosts: list[dict[int, int]]) -> Iterator[str]:
    for function, counts in zip(problem.chain.functions, hosts, strict=True):
        if sum(counts.values()) != function.count:
            yield f"{function.name} does not have {function.count} instances"
        if any(count > function.most[node] for node, count in counts.items()):
            yield f"{function.name} has more instances on a node than allowed"
        for minimum in function.minimums:
            if sum(count for node, count in counts.items() if minimum.nodes[node]) < minimum.least:
                yield f"{function.name} misses a quota"


def _route_faults(problem: Problem, hosts: list[dict[int, int]], routes: Routes) -> Iterator[str]:
    starts: list[Counter[int]] = [Counter() for _ in problem.chain.links]
    ends: list[Counter[int]] = [Counter() for _ in problem.chain.links]
    for (index, path), units in routes.items():
        starts[index][path[0]] += units
        ends[index][path[-1]] += units
    for index, link in enumerate(problem.chain.links):
        leaving = {node: count * link.per_source for node, count in hosts[link.source].items()}
        arriving = {node: count * link.per_target for node, count in hosts[link.target].items()}
        if starts[index] != leaving or ends[index] != arriving:
            yield f"the routes of link {index} do not join its instances"
