"""The keys of a scenario for limited supply, and for sources that an attribute names."""

from pathlib import Path

import pytest

from topocascade.scenario.file import read_scenario

NODES = "id,Demand,Kind\n0,6,plant\n1,-4,home\n2,-8,home\n3,0,tank\n"
EDGES = "source,target,litres\n0,1,9\n1,2,2\n2,3,1\n"
SIGNED = """supply = { type = "positive", of = "Demand" }
demand = { type = "negative", of = "Demand" }
"""


@pytest.fixture
def read(write):
    def read(keys, top=""):
        nodes, edges = Path(write(NODES, "nodes.csv")), Path(write(EDGES, "edges.csv"))
        text = f"""version = 1
{top}
[networks.water]
graph = {{ type = "file", path = "{edges.name}", nodes = "{nodes.name}" }}
{keys}
[[attacks]]
type = "random"
size = 0
[experiment]
type = "cascade"
"""
        return read_scenario(write(text, "s.toml")).setups[0].system

    return read


def test_a_signed_column_gives_supply_and_demand(read):
    system = read(f'{SIGNED}edge_capacity = "litres"', 'needs = "all"\nmin_service = 0.5')
    water = system.networks["water"]
    assert (water.supply.tolist(), water.demand.tolist()) == ([6, 0, 0, 0], [0, 4, 8, 0])
    assert (water.edge_capacity, system.needs, system.min_service) == ("litres", "all", 0.5)


@pytest.mark.parametrize(
    ("table", "sources"),
    [
        ('attribute = "Demand"', (0,)),
        ('attribute = "Kind", equals = "tank"', (3,)),
        ('attribute = "kind", equals = ["tank", "plant"]', (0, 3)),
    ],
)
def test_an_attribute_names_the_sources(read, table, sources):
    assert read(f"connected = {{ {table} }}").networks["water"].connected == sources


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('connected = { attribute = "Kind" }', "Set equals to one of its values: 'plant', 'home'"),
        ('connected = { attribute = "Kinds" }', "not a node attribute"),
        ('connected = { of = "Kind" }', "a table such as"),
        ('supply = "Demand"\ndemand = 1', 'type = "negative"'),
        (SIGNED + 'edge_capacity = { type = "power", of = "degree" }', "a value for each node"),
    ],
)
def test_a_mistake_gets_its_fix(read, keys, message):
    with pytest.raises(ValueError, match=message):
        read(keys)
