"""A chain as a tree of functions, over which costs can be minimised one link at a time."""

from slicewright.planning.sizing.chain import Chain

Step = tuple[int, int, int]  # (from function, to function, virtual link), with link -1 if none joins them.


def walk(chain: Chain, root: int) -> list[Step]:
    """Returns a depth-first walk, down and back up, of a spanning tree of the functions. Heavier links come first."""
    steps: list[Step] = []
    seen = {root}
    heaviest = sorted(enumerate(chain.links), key=lambda item: -item[1].size * chain.units(item[1]))

    def visit(function: int) -> None:
        ends = [
            (link.source + link.target - function, i) for i, link in heaviest if function in (link.source, link.target)
        ]
        unlinked = [(other, -1) for other in range(len(chain.functions)) if function == root]
        for other, link in ends + unlinked:
            if other not in seen:
                seen.add(other)
                steps.append((function, other, link))
                visit(other)
                steps.append((other, function, link))

    visit(root)
    return steps
