"""The shares of which `served` is the mean, and how they are printed.

A system has a *demand* for each of its flows, and one for each network with `demand=`. Their units
differ, so `served` is the plain mean of the shares that are met. That mean alone can mislead: a
county that has lost all its gas is still "75% served". So results, risks and restorations print
each share beside it. A *draw* is a system with nothing left to chance.
"""

from collections.abc import Sequence

from topocascade.engine.loop import SimulatedCascade
from topocascade.engine.with_rules import RuledCascade
from topocascade.model.draw import Draw
from topocascade.rules.dc_flow import demand_in_mw


def served_shares(cascade: SimulatedCascade) -> list[float]:
    """Return the share that is met of each demand: the flows' first, and then the networks'."""
    shares = list(cascade.demand_served().values())
    if isinstance(cascade, RuledCascade) and cascade.flows:
        alive = cascade.all_alive()
        shares = [flow.served(alive) for flow in cascade.flows] + shares
    return [0.0] * len(shares) if cascade.collapsed else shares


def shares_in_words(draw: Draw, shares: Sequence[float]) -> str:
    """Return `served_shares` as in "grid 82.4% (1,104 MW lost), water 50.0%".

    A single share is the mean itself, so then the text is empty, or has only a grid's lost demand.
    """
    megawatts = [demand_in_mw(flow) for flow in draw.flows] + [None] * len(draw.demands)
    names = [_name_of_flow(draw, index) for index in range(len(draw.flows))]
    names += [draw.names[network] for network in draw.demands]
    phrases = []
    for name, share, full_demand in zip(names, shares, megawatts, strict=True):
        lost = (1 - share) * (full_demand or 0)
        lost_text = f"{lost:,.0f} MW lost" if lost >= 100 else f"{lost:.3g} MW lost"
        if len(shares) == 1:
            return lost_text if lost > 0 else ""
        phrases.append(f"{name} {share:.1%}" + (f" ({lost_text})" if lost > 0 else ""))
    return ", ".join(phrases)


def _name_of_flow(draw: Draw, index: int) -> str:
    """Return the name of a flow's networks. The areas or parts of the only grid are "grid"."""
    flow = draw.flows[index]
    grids = [other for other in draw.flows if demand_in_mw(other) is not None]
    if len(flow.networks) > 1 and len(grids) == 1 and grids[0] is flow:
        return "grid"
    return " + ".join(draw.names[network] for network in flow.networks)
