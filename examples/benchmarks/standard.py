"""Evaluations and time beside the peers, on random draws of the standard families."""

import math
from collections import Counter
from dataclasses import dataclass

from problems import Problem

from . import contenders, families
from .contenders import NET, PEERS, QMC, Attempt, attempt
from .table import count, geometric_mean, heading, peak_mib, row

# Checking an answer has a price, so smaller counts, ours or a peer's, are taken as this.
LEAST = 512
# Up to here a run of qmcpy takes milliseconds, and our planning weighs most.
CHEAP = 2**15


@dataclass(frozen=True)
class Race:
    problem: Problem
    cap: int
    ours: Attempt
    peers: dict[str, Attempt]

    def winner(self, names=PEERS):
        solvers = [name for name in names if self.peers[name].solved]
        return min(solvers, key=lambda name: self.peers[name].evaluations, default=None)

    def ratio(self, names=PEERS):
        """Our evaluations over the cheapest peer's, with a failure of ours as twice the cap."""
        if (winner := self.winner(names)) is None:
            return None
        spent = self.ours.evaluations if self.ours.solved else 2 * self.cap
        return max(spent, LEAST) / max(self.peers[winner].evaluations, LEAST)

    def time_ratio(self, least=0, most=math.inf):
        net = self.peers[NET]
        if self.ours.solved and net.solved and least < net.evaluations <= most:
            return self.ours.seconds / net.seconds
        return None


def run_peers(problem, cap, seed):
    """Only the cheapest matters, so each is stopped once it has spent more than an earlier one."""
    attempts = {}
    for name, peer in PEERS.items():
        attempts[name] = attempt(peer, problem, cap, seed)
        if attempts[name].solved:
            cap = attempts[name].evaluations
    return attempts


def races_of(family, seeds, cap):
    for seed in seeds:
        for problem in families.problems_of(family, seed):
            ours = attempt(contenders.ours, problem, cap, seed)
            yield Race(problem, cap, ours, run_peers(problem, cap, seed))


def summary(races):
    def mean(ratios):
        ratios = [ratio for ratio in ratios if ratio is not None]
        return f"{geometric_mean(ratios):.2f}" if ratios else "—"

    return (
        len(races),
        sum(race.ours.solved for race in races),
        sum(race.winner() is not None for race in races),
        mean(race.ratio() for race in races),
        mean(race.ratio(QMC) for race in races),
        mean(race.time_ratio() for race in races),
        sum(race.ours.claimed and not race.ours.solved for race in races),
    )


def compare(quick, seeds=None, details=False):
    first = families.FIRST_HELD_OUT_SEED
    seeds, cap = seeds or range(first, first + (1 if quick else 4)), 2 ** (14 if quick else 20)
    list(races_of("limits", [0], 2**11))  # Imports and first calls should not be timed.
    title = f"Families (seeds {', '.join(map(str, seeds))}; at most {count(cap)} evaluations)"
    columns = "problems", "we solve", "a peer solves", "evaluations / best peer's"
    heading(title, "family", *columns, "/ best QMC's", "time / `CubQMCNetG`'s", "false claims")
    races = []
    for family in families.STANDARD:
        races += (new := list(races_of(family, seeds, cap)))
        row(family, *summary(new))
    row("**all of these**", *summary(races))
    row(families.PAPER, *summary(paper := list(races_of(families.PAPER, seeds, cap))))
    notes(races)
    if details:
        each_problem(races + paper)


def notes(races):
    winners = Counter(filter(None, map(Race.winner, races)))
    print("\nThe best peer was:", "; ".join(f"{name} {k}" for name, k in winners.most_common()))
    nets = [race.peers[NET] for race in races]
    solved, claimed = sum(net.solved for net in nets), sum(net.claimed for net in nets)
    print(f"{NET} solved {solved}, and claimed {claimed - solved} more falsely.")
    for word, limits in (("within", (0, CHEAP)), ("with more than", (CHEAP, math.inf))):
        if ratios := [ratio for race in races if (ratio := race.time_ratio(*limits))]:
            print(f"On the {len(ratios)} that it solved {word} {count(CHEAP)} evaluations,", end="")
            print(f" we took {geometric_mean(ratios):.2f} of its time.")
    largest = sorted(races, key=lambda race: race.ours.evaluations * race.problem.dimension)[-5:]
    peak = max(peak_mib(attempt, contenders.ours, race.problem, race.cap, 0) for race in largest)
    print(f"Peak memory of our five largest runs, g's own included: {peak:.1f} MiB.")


def each_problem(races):
    heading("Each problem", "problem", "rtol", "our error", "evaluations", "best peer's", "peer")
    for race in races:
        ours, winner = race.ours, race.winner()
        mark = "" if ours.solved else " (false claim)" if ours.claimed else " (warned)"
        theirs = (count(race.peers[winner].evaluations), winner) if winner else ("—", "—")
        cells = f"{race.problem.rtol:.0e}", f"{ours.error:.0e}{mark}", count(ours.evaluations)
        row(race.problem.name, *cells, *theirs)
