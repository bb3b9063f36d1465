"""A flow of your own: AequilibraE's traffic equilibrium, to ask what closing a road costs.

It needs AequilibraE: python -m pip install ".[aequilibrae]"

In a user equilibrium nobody can shorten a trip by another route. A link's time grows with its
volume by the BPR formula, free_flow_time · (1 + b · (volume / capacity)^power). The default files
are made up. Others in the same format are at Transportation Networks for Research.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd

import topocascade as tc

os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"  # AequilibraE reads this as it is imported
from aequilibrae.matrix import AequilibraeMatrix
from aequilibrae.routing import Network
from aequilibrae.traffic import TrafficAssignment, TrafficClass, vdf

SAMPLES = Path(__file__).parents[1] / "data" / "samples"


class Equilibrium:
    """Volumes on the links of `read_tntp`, for a table of origin, destination and demand."""

    def __init__(self, trips, gap):
        trips = trips[trips["origin"] != trips["destination"]]
        self.trips = trips.pivot_table("demand", "origin", "destination", aggfunc="sum")
        self.gap = gap

    def solve(self, graph, alive, previous):
        (roads,) = graph.topologies
        links = link_table(roads)
        # AequilibraE keeps traffic out of all the zones that it is given, or of none.
        closed_zones = roads.extras.get("zones", ())
        zones = np.array(sorted({*self.trips.index, *self.trips.columns, *closed_zones}))
        trips = self.trips.reindex(index=zones, columns=zones).fillna(0).to_numpy()

        # A failed link is not open to the mode "c", for cars.
        network = Network(links.assign(modes=np.where(alive, "c", "x")), centroids=zones)
        options = {"block_centroid_flows": bool(closed_zones)}
        for_cars = network.build_graph("c", "free_flow_time", skimming="free_flow_time", **options)
        times = for_cars.compute_skims(cores=1).results.skims["free_flow_time"]
        possible = np.where(np.isfinite(times), trips, 0)
        if not possible.any():
            return tc.FlowSolution(np.zeros(len(alive)), served=0)
        volume = self.assign(network, possible, options).reindex(links["link_id"]).fillna(0)
        return tc.FlowSolution(volume.to_numpy(), served=possible.sum() / trips.sum())

    def assign(self, network, trips, options):
        demand = AequilibraeMatrix(index=network.centroids)
        demand["trips"] = trips.astype(float)
        cars = TrafficClass(mode="c", cost="free_flow_time", demand=demand, graph_options=options)
        assignment = TrafficAssignment(
            network=network,
            classes=[cars],
            time_field="free_flow_time",
            capacity_field="capacity",
            vdf=vdf.bpr,
            name_mapping={"alpha": "b", "beta": "power"},
            algorithm="bfw",
        )
        return assignment.execute(max_iterations=2000, rgap=self.gap, cores=1)["PCE_tot"]


def link_table(roads):
    """The links for AequilibraE, which takes no time of 0, infinite capacity or power below 1."""
    given = {"b": 0.15, "power": 4.0} | roads.node_attributes
    columns = {
        "link_id": roads.labels,
        "a_node": given["source"].astype(int),
        "b_node": given["target"].astype(int),
        "direction": 1,
        "capacity": np.minimum(given["capacity"], 1e12),
        "free_flow_time": np.maximum(given["free_flow_time"], 1e-6),
        "b": given["b"],
        "power": np.maximum(given["power"], 1),
    }
    return pd.DataFrame(columns)


def totals(links, result):
    """The total travel time, and Beckmann's objective, which the equilibrium minimises."""
    volume = result.nodes["load"].where(result.nodes["failed_at"].isna(), 0).to_numpy()
    delay = links["b"] * (volume / links["capacity"]) ** links["power"]
    unhindered = volume * links["free_flow_time"]
    return unhindered @ (1 + delay), unhindered @ (1 + delay / (links["power"] + 1))


parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
parser.add_argument("--net", default=SAMPLES / "town_net.tntp")
parser.add_argument("--trips", default=SAMPLES / "town_trips.tntp")
parser.add_argument("--close", type=int, nargs=2, default=[4, 5], help="a road's two junctions")
parser.add_argument("--gap", type=float, default=1e-4, help="the relative gap to solve to")
args = parser.parse_args()

uncongested = tc.read_tntp(args.net, trips=args.trips, free_space=0).networks["roads"]
flow = Equilibrium(uncongested.flow.demand, args.gap)
links = link_table(uncongested.topology)
both_ways = links["a_node"].isin(args.close) & links["b_node"].isin(args.close)
if not both_ways.any():
    parser.error(f"no road joins the junctions {args.close[0]} and {args.close[1]}")
closure = tc.NodeAttack(links["link_id"][both_ways].tolist())

# With unlimited free space nothing else fails, and the closure only costs time.
roads = tc.read_tntp(args.net, flow=flow, free_space=np.inf)
before, objective = totals(links, tc.simulate(roads, []))
closed = tc.simulate(roads, closure)
after, _ = totals(links, closed)
print(f"Intact: total travel time {before:,.0f}, Beckmann objective {objective:,.0f}")
print(f"Closed: travel time {after / before - 1:+.1%}, {closed.served:.1%} of trips have a path")

# A cascade: a link jams for good once the traffic that it gains is more than its capacity.
jammed = tc.simulate(tc.read_tntp(args.net, flow=flow, free_space="capacity"), closure)
n_jammed = jammed.nodes["failed_at"].count() - both_ways.sum()
print(f"With jams: {n_jammed} more links fail, {jammed.served:.1%} of trips have a path")
