"""One-to-one links."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from topocascade._support.checks import choice, number
from topocascade._support.seeds import LINK_ORDER, LINK_SHARE, Seed
from topocascade._support.stored import stored
from topocascade._support.types import Array
from topocascade.graphs.topology import Topology
from topocascade.model.link_rules.rule import LinkedNodes, LinkRule, network_pairs
from topocascade.model.links import same_label, warn_if_unlinked

_WAYS = ("label", "random", "degree", "opposite_degree")


@stored("matched")
@dataclass(frozen=True, repr=False)
class Matched(LinkRule):
    by: str = "label"
    share: float = 1

    @property
    def is_random(self) -> bool:
        return self.by != "label" or self.share < 1

    def check(self, topologies: Mapping[str, Topology]) -> None:
        if self.by == "label":
            warn_if_unlinked(topologies, topologies)

    def positions(self, topologies: Mapping[str, Topology], seed: Seed) -> LinkedNodes:
        links = self._all_pairs(list(topologies.values()), seed.child(LINK_ORDER))
        if self.share == 1:
            return links
        for pair, (here, there) in links.items():
            # The start of one order, so that a larger share holds the links of a smaller one.
            order = seed.child(LINK_SHARE, *pair).generator().permutation(len(here))
            kept = np.sort(order[: round(self.share * len(here))])
            links[pair] = here[kept], there[kept]
        return links

    def _all_pairs(self, graphs: list[Topology], seed: Seed) -> LinkedNodes:
        pairs = network_pairs(len(graphs))
        if self.by == "label":
            return {(i, j): same_label(graphs[i], graphs[j]) for i, j in pairs}
        orders = [self._order(graph, seed.child(i).generator()) for i, graph in enumerate(graphs)]
        links = {}
        for i, j in pairs:
            count = min(len(orders[i]), len(orders[j]))
            here, there = orders[i][:count], orders[j][:count]
            if self.by == "opposite_degree":
                there = there[::-1]
            by_node = np.argsort(here)
            links[i, j] = here[by_node], there[by_node]
        return links

    def _order(self, graph: Topology, rng: np.random.Generator) -> Array:
        shuffled = rng.permutation(graph.n_nodes)
        if self.by == "random":
            return shuffled
        return shuffled[np.argsort(-graph.degree[shuffled], kind="stable")]

    def __repr__(self) -> str:
        share = "" if self.share == 1 else f", share={self.share:g}"
        return f"matched(by={self.by!r}{share})"


def matched(by: str = "label", *, share: float = 1) -> LinkRule:
    """One-to-one links between every two networks, drawn anew for each trial.

    Ties in degree are broken at random. Where two networks differ in size, the larger has nodes
    left over: random ones under `"random"`, and those of lowest degree under the other two.

    Args:
        by: `"label"` links equal labels, as a system does by default. `"random"` ignores labels
            and degrees. `"degree"` links rank to rank, so hub to hub. `"opposite_degree"` links
            the highest degree to the lowest.
        share: The share of those pairs that is kept, chosen at random. With one seed, a larger
            share holds all the links of a smaller one.

    Returns:
        A rule for a system's `links=`. A sampled system's `links` are the pairs that it drew.

    Raises:
        ValueError: If `by` is not known, or `share` is not from 0 to 1.

    >>> import topocascade as tc
    >>> network = tc.Network(tc.lattice(10, 10), load=1, tolerance=1)
    >>> system = tc.System({"A": network, "B": network}, links=tc.matched(by="random", share=0.2))
    >>> len(system.sample(rng=1).links)
    20
    """
    return Matched(choice("matched: by", by, _WAYS), number("matched: share", share, 0, 1))
