"""The distribution of extra load in one network of the random-graph theory, and its step.

A node's *extra load* q is all that it has received so far. Its free space S is independent of q, so
it is enough to follow h(c, q): the share of the nodes that are unattacked, are in the degree class
c (see `ensemble.py`), and would have received q had they never failed. The live nodes are then

    h(c, q) P[S ≥ q].

In a step, a node receives a sum of independent amounts. The distribution of a sum is a convolution,
which the Fourier transform in q turns into a product. Write X for the transform of the amount that
one failed neighbour sends, and π for the chance that a neighbour has just failed. Then a step takes

    a counted class:   h′(n − r) = Σ over n of C(n, r) (1 − π)ⁿ⁻ʳ (π X)ʳ h(n)     (binomial)
    a Poisson class:   h′ = exp(λ π (X − 1)) h                                  (compound Poisson)

where n is the number of live neighbours, r of which have failed, and λ is its mean. What comes from
other networks is one more compound Poisson factor. Call this whole linear map T. The nodes that
fail in the step are the live nodes moved by T, less those that are alive afterwards:

    T(h P) − P T(h),   with P = P[S ≥ q].

The values of q lie on an even grid, which starts at the load that all live nodes have got alike.
Nodes that are pushed past its end fail, and only their number and their total load are kept. If
some of them would have survived, the grid is first made twice as coarse.

A *load class* (`classes`) is a share of the nodes among which the initial load L is independent of
S. A node of a *counted* degree class has an exact number of neighbours, and one of a *Poisson*
class a Poisson number. The counted classes come first. A node's *partner* is the node linked to it
in another network. A failed node sends load across its link to its partner and to the partner's
live neighbours. `random_graph.py` works out these amounts, and this module delivers them.
"""

from typing import NamedTuple

import numpy as np

from topocascade._support.types import Array
from topocascade.model.profile import FREE_SPACE, Profile
from topocascade.theory.ensemble import Degrees, LoadClass

# The number of grid points. The tests check that a finer grid gives the same answers.
GRID_POINTS = 512
# The grid first reaches to the largest free space, or to this many mean loads if that is less.
_FIRST_REACH = 4
# It grows if a larger share of the live nodes than this would survive beyond its end.
_BEYOND_THE_GRID = 1e-6
# The Fourier transform is periodic, so a large sum would wrap around and pass for a small one. To
# prevent that, the grid is padded to twice its length, and all distributions are multiplied by an
# exponential that falls to this value over one period (exponential tilting). What still wraps
# around is this small. Undoing the tilt magnifies the rounding error of 1e-16 by up to 1e5, which
# keeps it below this value too. So it also serves as the relative size of what counts as noise.
_TILT = 1e-10
# The loads of failed nodes are rounded to this many values.
_FAILED_LOADS = 96
# A `Profile` takes up to this many values of free space from the grid, and as many again from the
# initial profiles. All these constants are round numbers.
_PROFILE_POINTS = 256


class Amounts(NamedTuple):
    """Amounts of load, and how many of each arrive. The two arrays have the same length."""

    sizes: Array
    numbers: Array

    @classmethod
    def joined(cls, parts: list["Amounts"]) -> "Amounts":
        sizes = np.concatenate([np.zeros(0), *(part.sizes for part in parts)])
        return cls(sizes, np.concatenate([np.zeros(0), *(part.numbers for part in parts)]))

    @property
    def number(self) -> float:
        return float(self.numbers.sum())

    @property
    def mean(self) -> float:
        return float(self.sizes @ self.numbers) / self.number if self.number else 0.0


class Arrivals(NamedTuple):
    """What reaches a network in one step. Numbers of amounts are per initial node of the network.

    The numbers in `from_neighbours` serve only as weights of the sizes. How many of those amounts a
    node gets follows from π and its degree class.
    """

    from_neighbours: Amounts  # over the network's own edges
    from_links: Amounts  # from other networks, to a partner and its neighbours
    evenly: float  # the load that every live node gets alike


class ExtraLoads:
    """The state of one network: h(c, q), and the nodes that have just failed.

    All masses are shares of the network's initial number of nodes. The argument `typical_load` is a
    mean initial load, which sets the scale of the first grid.

    Attributes:
        mass: h, with a row for each degree class and a column for each grid point.
        offset: The extra load at the first grid point.
        spacing: The distance between grid points.
        live_neighbours: The chance that a live node's original neighbour is still counted as live.
            Those that have just failed are counted until they have sent their load.
        failed: The nodes that have just failed, as a list of pairs. Each has an array of loads, and
            an array of masses with a row for each degree class and a column for each load.
    """

    def __init__(self, degrees: Degrees, classes: list[LoadClass], typical_load: float) -> None:
        self.degrees, self.classes = degrees, classes
        self.mass = np.zeros((len(degrees.shares), GRID_POINTS))
        self.mass[:, 0] = degrees.shares
        self.offset, self.live_neighbours = 0.0, 1.0
        self.failed: list[tuple[Array, Array]] = []
        most = max(load_class.most_free_space for load_class in classes)
        reach = np.clip(most, 1e-9 * typical_load, _FIRST_REACH * typical_load)
        # The reach lies half a spacing past the last point. If it is every node's free space, then
        # rounding loads to the grid moves about as many across it upwards as downwards.
        self.spacing = float(reach) / (GRID_POINTS - 0.5)
        self._index = np.arange(GRID_POINTS)
        self._tilt = _TILT ** (self._index / (2 * GRID_POINTS))
        self._surviving = self._survival_at(self.grid)

    @property
    def grid(self) -> Array:
        """The extra load at each grid point."""
        return self.offset + self.spacing * self._index

    def _survival_at(self, extra: Array) -> Array:
        """Return P[in the load class, and S ≥ q], by class (first axis) and extra load q.

        Each class's share is included, so the sum over the first axis is P[S ≥ q].
        """
        return np.array([load_class.surviving(extra) for load_class in self.classes])

    # ----------------------------------------------------------------------------------------------
    # Totals
    # ----------------------------------------------------------------------------------------------

    def live_by_class(self) -> Array:
        """Return the mass of the live nodes in each degree class."""
        live: Array = self.mass @ self._surviving.sum(axis=0)
        return live

    def live_load(self) -> float:
        """Return the load on the live nodes."""
        initial = np.array([load_class.mean_load for load_class in self.classes])
        held = self._surviving * (initial[:, None] + self.grid)
        return float(self.mass.sum(axis=0) @ held.sum(axis=0))

    def failed_by_class(self) -> Array:
        """Return the mass of the nodes that have just failed, in each degree class."""
        return sum((masses.sum(axis=1) for _, masses in self.failed), np.zeros(len(self.mass)))

    def failed_load(self) -> float:
        """Return the load on the nodes that have just failed."""
        return sum(float(masses.sum(axis=0) @ loads) for loads, masses in self.failed)

    def chance_that_neighbour_failed(self) -> float:
        """Return π. Edge ends are matched at random, so it is the failed nodes' share of them."""
        means = self.degrees.live_means(self.live_neighbours)
        on_failed, on_live = self.failed_by_class() @ means, self.live_by_class() @ means
        return float(on_failed / (on_failed + on_live)) if on_failed > 0 else 0.0

    def profile(self) -> Profile:
        """Return the distribution of the free space that is left, S − q, among the live nodes.

        The table's rows are ascending values x, the share of the live nodes with S − q ≥ x, and the
        load L + q that those hold, per live node.
        """
        mass = self.mass.sum(axis=0)
        extra, mass = self.grid[mass > 0], mass[mass > 0]
        # The values x cover the grid's width evenly. To reach into a long tail of S, they also take
        # in `knots`: values of S from the load classes' profiles, less the smallest extra load.
        knots = np.unique(np.concatenate([c.profile.table[FREE_SPACE] for c in self.classes]))
        knots = knots[np.linspace(0, len(knots) - 1, _PROFILE_POINTS).astype(int)] - extra[0]
        even = np.linspace(0, self.spacing * GRID_POINTS, _PROFILE_POINTS)
        end = max(knots[-1], 0) + 1e-6 * self.spacing  # only infinite free space lies beyond
        free = np.unique(np.concatenate([knots.clip(0), even[even < end], [end]]))
        surviving = self._survival_at(free[:, None] + extra)
        initial = np.array([load_class.mean_load for load_class in self.classes])
        share = surviving.sum(axis=0) @ mass
        load = (surviving * (initial[:, None, None] + extra)).sum(axis=0) @ mass
        return Profile(np.array([free, share / share[0], load / share[0]]))

    # ----------------------------------------------------------------------------------------------
    # Failing
    # ----------------------------------------------------------------------------------------------

    def attack(self, share: float) -> None:
        """Fail this share of the live nodes, chosen at random."""
        for load_class, surviving in zip(self.classes, self._surviving, strict=True):
            self._note_failures(load_class, self.grid, share * self.mass * surviving)
        self.mass *= 1 - share

    def _note_failures(self, load_class: LoadClass, extra: Array, masses: Array) -> None:
        """Add nodes to `failed`. `masses` has a column for each of the extra loads `extra`.

        Their whole loads L + q are rounded to a few values, which lie closer together at the low
        end. Each is shared between the two nearest, so that the total load stays the same.
        """
        is_used = masses.any(axis=0)
        if not is_used.any():
            return
        loads = extra[is_used, None] + load_class.loads
        lowest, highest = loads.min(), loads.max() + self.spacing
        # The values rise geometrically, shifted by one spacing so that the lowest may be 0.
        growth = (highest + self.spacing) / (lowest + self.spacing)
        values = (lowest + self.spacing) * growth ** np.linspace(0, 1, _FAILED_LOADS) - self.spacing
        place = np.interp(loads, values, np.arange(_FAILED_LOADS))
        # Row i of `rounding` is the distribution over `values` for the i-th extra load. The rows
        # are laid end to end, each with a spare column, so that one histogram fills them all.
        place += (_FAILED_LOADS + 1) * np.arange(len(loads))[:, None]
        chances = np.broadcast_to(load_class.chances, loads.shape)
        rounding = _histogram(place.ravel(), chances.ravel(), len(loads) * (_FAILED_LOADS + 1))
        rounding = rounding.reshape(len(loads), -1)[:, :_FAILED_LOADS]
        self.failed.append((values.clip(0), masses[:, is_used] @ rounding))

    def receive(self, arrivals: Arrivals, neighbour_failed: float) -> None:
        """Take one step: deliver the load, and replace `failed` by the nodes that it overloads.

        `neighbour_failed` is π, from before the step.
        """
        self.failed = []
        change, beyond, beyond_load = self._change(arrivals, neighbour_failed)
        while self._outgrows_grid(beyond[0]):
            self._coarsen()
            change, beyond, beyond_load = self._change(arrivals, neighbour_failed)
        noise = _noise_in(change)
        self.live_neighbours *= 1 - neighbour_failed
        self.mass += change[0]
        self.mass[self.mass < noise[0]] = 0
        before = self._surviving
        self.offset += arrivals.evenly
        self._surviving = self._survival_at(self.grid)

        for index, load_class in enumerate(self.classes):
            # This is T(h P) − P T(h), written in changes, since the two terms h P cancel. The nodes
            # that fail under the evenly spread load are then added.
            overloaded = change[1 + index] - before[index] * change[0]
            overloaded[overloaded < noise[1 + index] + before[index] * noise[0]] = 0
            overloaded += self.mass * (before[index] - self._surviving[index]).clip(0)
            # The nodes beyond the grid get a further column for each degree class, at their mean.
            past = beyond[1 + index]
            past_at = beyond_load[1 + index] / np.where(past > 0, past, 1)
            extra = np.append(self.grid, self.offset + np.maximum(past_at, 0))
            self._note_failures(load_class, extra, np.hstack([overloaded, np.diag(past)]))

    def _change(self, arrivals: Arrivals, neighbour_failed: float) -> tuple[Array, Array, Array]:
        """Return what T changes in h, and in the live nodes h P of each load class.

        The change is computed, and not the new distribution, since its rounding error then shrinks
        as the cascade dies down.

        Returns:
            Three arrays, whose first axis is h and then each load class, and whose second is the
            degree class. They hold the change at each grid point, the mass that goes beyond the
            grid, and that mass's total extra load, counted from `offset`.
        """
        degrees, n = self.degrees, self.degrees.n_counted
        masses = np.concatenate([self.mass[None], self.mass * self._surviving[:, None]])
        # Entry (c, d) is the chance that losing neighbours takes a node from degree class c to d.
        thinning = degrees.thinning(neighbour_failed)
        means = degrees.live_means(self.live_neighbours)
        # The amounts over the network's own edges, and those from other networks.
        own, linked = arrivals.from_neighbours, arrivals.from_links
        # Load from another network reaches a node through its own partner and through those of all
        # its original neighbours, dead or alive. `link_rate` is the mean number of such amounts
        # for a node of each class. The amounts are shared among the live nodes in proportion to
        # `ways_in`, which is 1 plus the mean original degree of the nodes now in that class.
        link_rate = np.zeros(len(means))
        if linked.number:
            ways_in = 1 + degrees.initial_classes(self.live_neighbours) @ degrees.means
            link_rate = linked.number * ways_in / (ways_in @ self.live_by_class())

        spectrum = np.fft.rfft(masses * self._tilt, 2 * GRID_POINTS)
        one_amount = self._transform(own)
        # The compound Poisson factors. `moved` is the transform of the change.
        exponent = link_rate[:, None] * (self._transform(linked) - 1)
        exponent[n:] += neighbour_failed * means[n:, None] * (one_amount - 1)
        moved = spectrum * np.expm1(exponent)
        if n and neighbour_failed:
            counted = spectrum[:, :n] + moved[:, :n]
            moved[:, :n] += _binomial_change(counted, thinning[:n, :n], one_amount)
        change = np.fft.irfft(moved)[..., :GRID_POINTS] / self._tilt

        # The totals after the step are known without the grid. What the grid lacks is beyond it.
        distance = self.spacing * self._index
        count, load = masses.sum(axis=2), masses @ distance
        # Entry (c, d) is the chance to go from class c to d, times the neighbours lost on the way.
        # `gained` is then the total load that arrives, by the class in which it ends.
        failed_neighbours = thinning * (means[:, None] - means)
        # A Poisson node stays in its class, so its λ π lost neighbours are entered separately.
        failed_neighbours[n:, n:] = np.diag(neighbour_failed * means[n:])
        gained = (count * link_rate * linked.mean) @ thinning + own.mean * count @ failed_neighbours
        beyond = count @ thinning - count - change.sum(axis=2)
        beyond_load = load @ thinning - load + gained - change @ distance
        noise = _noise_in(change)[:, None] + 1e-14 * count  # and the rounding error of the totals
        return change, np.where(beyond > noise, beyond, 0), beyond_load

    def _transform(self, amounts: Amounts) -> Array:
        """Return X, the tilted Fourier transform of the distribution of one amount."""
        if not amounts.number:
            return np.ones(GRID_POINTS + 1, dtype=complex)
        place = np.minimum(amounts.sizes / self.spacing, GRID_POINTS)
        chances = _histogram(place, amounts.numbers / amounts.number, GRID_POINTS)
        transform: Array = np.fft.rfft(chances * self._tilt, 2 * GRID_POINTS)
        return transform

    def _outgrows_grid(self, beyond: Array) -> bool:
        """Return whether too many of the nodes that go beyond the grid might have survived."""
        if not beyond.any():
            return False
        surviving = self._survival_at(self.grid[-1:] + self.spacing).sum()
        return bool(beyond.sum() * surviving > _BEYOND_THE_GRID * self.live_by_class().sum())

    def _coarsen(self) -> None:
        """Double the spacing. A point that is dropped gives half its mass to either side."""
        self.mass = np.array([_histogram(self._index / 2, row, GRID_POINTS) for row in self.mass])
        self.spacing *= 2
        self._surviving = self._survival_at(self.grid)


def _noise_in(change: Array) -> Array:
    """Return, for each distribution, the mass below which its change is an artefact of rounding."""
    noise: Array = _TILT * np.abs(change).sum(axis=(1, 2))
    return noise


def _binomial_change(spectrum: Array, thinning: Array, one_amount: Array) -> Array:
    """Return the change in the counted classes' transforms, as their failed neighbours send load.

    A node that loses r neighbours moves r classes down, and gets r amounts. `spectrum` has the axes
    distribution, class and frequency. `thinning[n, n − r]` is the chance of losing r out of n.
    """
    change = np.zeros_like(spectrum)
    leaving = np.zeros(len(thinning))
    r_amounts = np.ones_like(one_amount)
    largest = np.tril(thinning, -1).max()
    for r in range(1, len(thinning)):
        r_amounts = r_amounts * one_amount
        chances = np.diagonal(thinning, -r)
        if chances.max() > _TILT * largest:  # late in a cascade, nobody loses many at once
            change[:, :-r] += spectrum[:, r:] * (chances[:, None] * r_amounts)
            leaving[r:] += chances
    change -= leaving[:, None] * spectrum
    return change


def _histogram(place: Array, mass: Array, length: int) -> Array:
    """Return the mass at each of the points 0 to `length` − 1, from masses that lie between them.

    Each is shared between the two nearest points, so that the mean is kept. What falls on later
    points is left out.
    """
    below = place.astype(np.intp)
    upward = mass * (place - below)
    lower = np.bincount(below, mass - upward, length)[:length]
    return lower + np.bincount(below + 1, upward, length)[:length]
