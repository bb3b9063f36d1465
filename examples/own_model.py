"""Four published or derived models in a few lines each, beside the values that they should give.

They are Watts's global cascades, İrsoy and Yağan's layers that share a node's capacity, the partial
loss of Ozel, Sinopoli and Yağan, and a coupling strategy that looks ahead. A last example steers a
cascade step by step.
"""

import topocascade as tc


def chance_of_a_global_cascade(mean_degree, nodes=5000, trials=100):
    """Watts (2002): how often one failed node brings down over a tenth of a random graph."""
    graph = tc.erdos_renyi(nodes, mean_degree=mean_degree)
    network = tc.Network(graph, rules=[tc.Threshold(share=0.18)])
    curve = tc.survival_curve(network, tc.RandomAttack(), sizes=[1 / nodes], trials=trials, rng=1)
    return (curve.surviving_fraction < 0.9).mean()


class SharedCapacity(tc.Rule):
    """A node fails with its twin in the other layer, or when their extra loads fill it."""

    def __init__(self, other, initial_load, beta):
        self.other, self.initial_load, self.beta = other, initial_load, beta

    def failing(self, network, rng):
        twin = network.other(self.other)
        spillover = self.beta * (twin.load - self.initial_load)
        return ~twin.alive | (network.load + spillover > network.capacity)


def critical_size_of_layers(beta, nodes=20_000):
    """İrsoy and Yağan (arXiv 2502.06159): each layer keeps its own load, so there are no links."""
    graph, free = tc.complete(nodes), tc.uniform(25, 125)
    a = tc.Network(graph, load=30, free_space=free, rules=[SharedCapacity("B", 20, beta)])
    b = tc.Network(graph, load=20, free_space=free, rules=[SharedCapacity("A", 30, beta)])
    layers = tc.System({"A": a, "B": b}, links=[])
    return tc.critical_attack(layers, tc.RandomAttack(on="A"), rng=1).size


def critical_size_under_loss(loss, method="mean_field"):
    """Ozel, Sinopoli and Yağan (arXiv 1802.07664): a share of each failed node's load is lost."""
    network = tc.Network(tc.complete(100_000), load=75, free_space=tc.uniform(20, 180))
    system = tc.System({"A": network}, loss=loss)
    return tc.critical_attack(system, tc.RandomAttack(), method=method, tol=1e-4, rng=1).size


class LookAhead:
    """Try some splits of this step's load, let SWO finish each cascade, and take the best."""

    def coupling(self, state):
        def outcome(matrix):
            future = state.fork(tc.SWO())
            future.step(matrix)
            return future.run().surviving_fraction

        tried = [[[a, 1 - a], [a, 1 - a]] for a in (0.3, 0.5, 0.7)]
        return max([tc.SWO().coupling(state), *tried], key=outcome)


def survivors_by_trial(strategy, trials=10):
    """Return the surviving fraction in each trial. All strategies meet the same trials."""
    graph = tc.erdos_renyi(300, mean_degree=6)
    network = tc.Network(graph, load=75, free_space=tc.uniform(20, 180))
    system, attack = tc.System({"A": network, "B": network}), tc.RandomAttack(on="A")
    curve = tc.survival_curve(system, attack, strategy, sizes=[0.36], trials=trials, rng=1)
    return curve.surviving_fraction


def survivors_by_time_of_cut():
    """A failure runs along a row. Before each step, try a cut in the middle on a copy."""
    row = tc.Network(tc.lattice(6), rules=[tc.Contagion(1)])
    cascade, survivors = tc.Cascade(row, tc.NodeAttack([0]), rng=1), {}
    while not cascade.done:
        firebreak = cascade.fork()
        firebreak.fail([("A", 2, 3)])
        survivors[cascade.state.step] = firebreak.run().surviving_fraction
        cascade.step()
    return survivors


def main():
    print("Global cascades, which in theory need a mean degree from 1.02 to 5.76")
    for mean_degree in (0.5, 2, 4, 8):
        print(f"  mean degree {mean_degree}: {chance_of_a_global_cascade(mean_degree):.0%}")
    print("Critical size of layers that share capacity")
    for beta, derived in ((0, 0.4921), (0.25, 0.4379)):
        print(f"  beta {beta}: {critical_size_of_layers(beta):.3f}, derived {derived}")
    print("Critical size under partial loss")
    for loss, derived in ((0, 0.2618), (0.2, 0.3507), (0.5, 0.5616)):
        print(f"  loss {loss}: {critical_size_under_loss(loss):.3f}, derived {derived}")
    print("Mean surviving fraction on two small sparse networks")
    for name, strategy in (("SWO", tc.SWO()), ("LookAhead", LookAhead())):
        print(f"  {name}: {survivors_by_trial(strategy).mean():.3f}")
    print("Survivors of a row of six nodes that is cut in the middle")
    for step, share in survivors_by_time_of_cut().items():
        print(f"  before step {step}: {share:.0%}")


if __name__ == "__main__":
    main()
