"""The search for the set of parts to protect, on a fixed sample of attacks.

It minimises the mean harm over the cases of `protection_cases.py`, under a limit on the total price
of the chosen candidates. That objective is not submodular: a pump and its power line may each gain
nothing alone. So a *move* is a single candidate or a *group* of such complements, and the search
has three steps:

1. `find_groups` looks for complements in the most harmful cases.
2. `fill` is the greedy algorithm, which keeps adding the move that gains most for its price.
3. `improve` is a local search, which forces one move in and drops what is then needed least.

Moves are compared by successive halving. Each is first tried on a few of the cases in which it
matters, and only the best go on to more. Where the effort suffices, all are tried on all.

A *case* is one sampled attack, known by its *row*. A candidate *matters* in a case if choosing it
can change the outcome, and *harm* is the measure, signed so that more is worse. `situations` gives
the harm of a case under a choice. That takes a cascade the first time, and is then stored under a
*key*. An argument called `cascades` is the effort that a call may spend.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from topocascade._support.types import Array
from topocascade.search.protection_cases import Situations

Choice = tuple[int, ...]
"""Some candidates, in ascending order. It serves for a whole plan, and for a move."""

# These are round numbers.
_ROUNDS = 3  # of successive halving
_KEPT_IN_A_ROUND = 0.25  # the share of the moves that goes on to the next round
_FEWEST_KEPT = 4
_CASES_AT_A_TIME = 4  # no move is judged by fewer, if it matters in so many
_LOOKUPS_FOR_A_CASCADE = 20  # bounds the time that goes into reading stored harms
_FEWEST_LOOKUPS = 5_000
_CASES_FOR_GROUPS = 30
_LARGEST_CASE_FOR_GROUPS = 60  # candidates
_MOVES_FORCED_IN = 100
_ROUNDING = 1e-12  # harms or prices that differ by less than this share are equal


class SetSearch:
    """Searches among the candidates of `situations`, which have `prices` and a total `limit`.

    `promising` lists the candidates in the order in which to try them, should the effort not reach
    all. With `must_fill`, the limit is used up even where protection does harm.
    """

    def __init__(
        self,
        situations: Situations,
        prices: Array,
        limit: float,
        promising: Array,
        must_fill: bool,
    ) -> None:
        self.situations, self.prices, self.must_fill = situations, prices, must_fill
        self._limit = limit * (1 + _ROUNDING)
        self._promising = promising
        self._all_rows = np.arange(len(situations.weights))
        self._rows: dict[Choice, Array] = {}
        # Each move's last known gain for its price. Until it is tried, it stands just above the
        # moves that are known to gain nothing.
        self._scores: dict[tuple[int, ...], float] = {
            (candidate,): math.ulp(0) for candidate in promising.tolist()
        }

    def price(self, choice: Iterable[int]) -> float:
        return float(sum(self.prices[candidate] for candidate in choice))

    def per_price(self, gain: Array, price: Array) -> Array:
        """Return gains for each unit of price. What is free counts as very cheap."""
        return np.asarray(gain / np.maximum(price, _ROUNDING * self._limit))

    def first_that_fit(self, order: Array) -> Choice:
        """Return the candidates that the limit pays for, when they are taken in this order."""
        chosen, room = [], self._limit
        for candidate, price in zip(order.tolist(), self.prices[order].tolist(), strict=True):
            if price <= room:
                chosen.append(candidate)
                room -= price
        return tuple(sorted(chosen))

    def _countdown(self, cascades: float) -> Callable[[], float]:
        """Return a function that tells how many of these cascades are left, from now on."""
        evaluator = self.situations.evaluator
        end = evaluator.spent + cascades
        return lambda: max(end - evaluator.spent, 0)

    def case_harms(self, choice: Choice) -> Array:
        return self.situations.harms([(choice, self._all_rows)])[0]

    def harm(self, choice: Choice) -> float:
        """Return the mean harm over all cases."""
        return float(self.case_harms(choice) @ self.situations.weights)

    def can_afford_harm(self, choice: Choice, cascades: float) -> bool:
        keys = self.situations.keys(choice, self._all_rows)
        needed = int(self.situations.is_new(keys).sum())
        return not needed or needed + self.situations.overhead <= cascades

    # ----------------------------------------------------------------------------------------------
    # Comparing moves
    # ----------------------------------------------------------------------------------------------

    def _rows_of(self, move: Choice) -> Array:
        """Return the cases in which any candidate of a move matters."""
        if move not in self._rows:
            self._rows[move] = np.flatnonzero(self.situations.matters[list(move)].any(axis=0))
        return self._rows[move]

    def gains(self, chosen: Choice, moves: Sequence[Choice], cascades: float) -> tuple[Array, bool]:
        """Estimate by how much each move lowers the mean harm, within so many cascades.

        A move adds its candidates to `chosen`, or drops those that are in it already. Its gain is
        the mean over the first of the cases in which it matters, times the weight of all of them.
        It is NaN if the cascades do not reach the move. Also return whether all gains are exact.
        """
        weights, gains = self.situations.weights, np.full(len(moves), np.nan)
        counts = self._cases_affordable(chosen, moves, cascades)
        tried = [(i, self._rows_of(moves[i])[:count]) for i, count in enumerate(counts) if count]
        if tried:
            used = np.unique(np.concatenate([rows for _, rows in tried]))
            asked = [(sorted(set(chosen) ^ set(moves[i])), rows) for i, rows in tried]
            before, *afters = self.situations.harms([(chosen, used), *asked])
            for (i, rows), after in zip(tried, afters, strict=True):
                saved = before[used.searchsorted(rows)] - after
                mean = saved @ weights[rows] / weights[rows].sum()
                gains[i] = mean * weights[self._rows_of(moves[i])].sum()
        totals = np.array([len(self._rows_of(move)) for move in moves])
        gains[totals == 0] = 0
        return gains, bool((counts == totals).all())

    def _cases_affordable(self, chosen: Choice, moves: Sequence[Choice], cascades: float) -> Array:
        """Return on how many of its cases each move can be tried, within so many cascades.

        The moves take turns in their order, a few cases at a time. Stored harms cost nothing.
        """
        situations = self.situations
        lookups = int(_LOOKUPS_FOR_A_CASCADE * cascades) + _FEWEST_LOOKUPS
        depth = max(lookups // len(moves), _CASES_AT_A_TIME)
        reached = moves[: lookups // _CASES_AT_A_TIME]
        rows = [self._rows_of(move)[:depth] for move in reached]
        # These arrays have an entry for each pair of a move and one of its cases.
        move_of = np.repeat(np.arange(len(rows)), [len(some) for some in rows])
        turn = np.concatenate([np.arange(len(some)) for some in rows]) // _CASES_AT_A_TIME
        before = situations.keys(chosen, self._all_rows)[np.concatenate(rows)]
        after = before ^ np.concatenate(list(map(situations.flips, reached, rows)))
        order = np.argsort(turn, kind="stable")
        move_of, keys = move_of[order], np.column_stack([before, after])[order]
        cost = situations.is_new(keys.ravel()).reshape(-1, 2).sum(axis=1)
        # A move's first new cascade also pays the overhead of building its system.
        costly = np.flatnonzero(cost)
        cost[costly[np.unique(move_of[costly], return_index=True)[1]]] += situations.overhead
        return np.bincount(move_of[cost.cumsum() <= cascades], minlength=len(moves))

    def _race(self, chosen: Choice, moves: list[Choice], cascades: float) -> dict[Choice, float]:
        """Return the gain for its price of each move that was tried, with the winner first.

        This is successive halving. The winner is the best of the last round, in which the estimates
        rest on the most cases.
        """
        scores: dict[Choice, float] = {}
        left = self._countdown(cascades)
        for rounds_left in range(_ROUNDS, 0, -1):
            gains, is_exact = self.gains(chosen, moves, left() / rounds_left)
            ratios = self.per_price(gains, np.array([self.price(move) for move in moves]))
            order = np.argsort(-ratios, kind="stable").tolist()  # NaN comes last
            latest = {moves[i]: float(ratios[i]) for i in order if not np.isnan(ratios[i])}
            scores = latest | {move: score for move, score in scores.items() if move not in latest}
            if is_exact:
                break
            kept = max(int(_KEPT_IN_A_ROUND * len(latest)), _FEWEST_KEPT)
            moves = [moves[i] for i in order[:kept]]
        return scores

    def _open_moves(self, chosen: Choice, room: float) -> dict[Choice, Choice]:
        """Return what is not yet chosen of each move that fits, with the move, best first."""
        taken, moves = set(chosen), dict[Choice, Choice]()
        for move in sorted(self._scores, key=self._scores.__getitem__, reverse=True):
            rest = tuple(candidate for candidate in move if candidate not in taken)
            if rest and self.price(rest) <= room:
                moves.setdefault(rest, move)
        return moves

    # ----------------------------------------------------------------------------------------------
    # The three steps
    # ----------------------------------------------------------------------------------------------

    def find_groups(self, cascades: float) -> None:
        """Add groups of complements to the moves, from the cases that add most to the mean harm."""
        harms, situations = self.case_harms(()), self.situations
        excess = (harms - harms.min()) * situations.weights
        left = self._countdown(cascades)
        for row in np.argsort(-excess, kind="stable")[:_CASES_FOR_GROUPS].tolist():
            # Taking a case of n candidates apart needs n (n + 1) / 2 + 1 cascades.
            most = int(math.sqrt(2 * left() / (1 + situations.overhead))) - 1
            if most < 2:
                return
            involved = self._promising[situations.matters[self._promising, row]]
            for group in self._groups_in(row, involved[: min(most, _LARGEST_CASE_FOR_GROUPS)]):
                if self.price(group) <= self._limit:
                    self._scores.setdefault(group, 2 * math.ulp(0))  # before untried single ones

    def _groups_in(self, row: int, candidates: Array) -> list[Choice]:
        """Return the groups of complements in one case, by backward elimination.

        All candidates start protected, and the one that is missed least is dropped in each turn. If
        they were independent, the losses could only rise from turn to turn. A smaller loss shows
        that the candidate was of use only together with those dropped since the last rise.
        """
        rows, left = np.array([row]), sorted(candidates.tolist())
        harm = self.situations.harms([(left, rows)])[0][0]
        groups, group, highest_loss = [], [], -math.inf
        while left:
            without = [([other for other in left if other != one], rows) for one in left]
            harms = np.concatenate(self.situations.harms(without))
            dropped, loss = left.pop(int(harms.argmin())), harms.min() - harm
            harm = harms.min()
            if loss < highest_loss - _ROUNDING * abs(harm):
                group.append(dropped)
                groups.append(tuple(sorted(group)))
            else:
                group, highest_loss = [dropped], loss
        return groups

    def fill(self, chosen: Choice, cascades: float) -> Choice:
        """Return the choice with the best moves added one by one, until no more fits."""
        left, is_first = self._countdown(cascades), not chosen
        while moves := self._open_moves(chosen, room := self._limit - self.price(chosen)):
            # The first round gets more, since later ones build on its cascades and its scores.
            # Otherwise a round's share is about 1 / (the number of parts that still fit).
            share = max(np.median(self.prices) / room, 1 / 3 if is_first else 0) if room else 1
            scores = self._race(chosen, list(moves), min(share, 1) * left())
            self._scores.update({moves[rest]: score for rest, score in scores.items()})
            best = next(iter(scores or moves))
            if not self.must_fill and scores.get(best, 0) < 0:
                break
            chosen, is_first = tuple(sorted(chosen + best)), False
        return chosen

    def improve(self, chosen: Choice, cascades: float, report: Callable[[Choice], None]) -> None:
        """Exchange parts until no exchange helps, and report each better choice."""
        left = self._countdown(cascades)
        harm, has_improved = self.harm(chosen), True
        while has_improved:
            has_improved = False
            for move in list(self._open_moves(chosen, self._limit))[:_MOVES_FORCED_IN]:
                if left() < 1:
                    return
                changed = self._force_in(chosen, move, left() / 8)
                if changed == chosen or not self.can_afford_harm(changed, left()):
                    continue
                if (new_harm := self.harm(changed)) < harm - _ROUNDING * abs(harm):
                    chosen, harm, has_improved = changed, new_harm, True
                    report(chosen)

    def _force_in(self, chosen: Choice, move: Choice, cascades: float) -> Choice:
        """Return the choice with this move, less what is missed least, and filled up again."""
        chosen = tuple(sorted({*chosen, *move}))
        while self.price(chosen) > self._limit:
            others: list[Choice] = [(other,) for other in chosen if other not in move]
            cascades /= 2
            (dropped,) = next(iter(self._race(chosen, others, cascades) or others))
            chosen = tuple(other for other in chosen if other != dropped)
        return self.fill(chosen, cascades)
