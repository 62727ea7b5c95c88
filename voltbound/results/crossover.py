"""Set each modelled machine beside the quickest digital peer, and say where it wins and what decides that."""

from collections.abc import Sequence
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

from voltbound.analog.board.meter import PARTS
from voltbound.circuits.text import printable, with_prefix
from voltbound.results.run import Run

OURS = "voltbound "  # how the names of our own solvers begin
_MOST_NAMED = 4  # wins in a verdict


class Match(NamedTuple):
    """A modelled machine's proof, and the quickest proof by a peer of the same model at the same accuracy."""

    run: Run
    peer: Run

    @property
    def ratio(self) -> float:
        """The modelled time over the peer's wall time. The machine wins below 1."""
        return (self.run.modelled_seconds or 0.0) / (self.peer.seconds or 1.0)

    @property
    def break_even_watts(self) -> float:
        """The power at which the peer's processor would use as much energy as the machine."""
        return (self.run.modelled_joules or 0.0) / (self.peer.seconds or 1.0)

    def to_dict(self) -> dict[str, Any]:
        own = ("model", "solver", "size", "accuracy", "modelled_seconds", "modelled_joules", "budget")
        beside = {"peer": self.peer.solver, "peer_seconds": self.peer.seconds, "ratio": self.ratio}
        return {name: getattr(self.run, name) for name in own} | beside | {"break_even_watts": self.break_even_watts}


def matches_among(proven: Sequence[Run]) -> list[Match]:
    """The matches among the proven runs of one model at one accuracy.

    A run of our own that models no machine is a digital solver like any other, so it counts as a peer.
    """
    if not (peers := [run for run in proven if run.seconds and run.modelled_seconds is None]):
        return []
    quickest = min(peers, key=lambda run: run.seconds or 0.0)
    return [Match(run, quickest) for run in proven if run.modelled_seconds]


def grouped(matches: Sequence[Match], *fields: str) -> dict[tuple[Any, ...], list[Match]]:
    """Group the matches by these fields of their runs."""
    groups: dict[tuple[Any, ...], list[Match]] = {}
    for match in matches:
        groups.setdefault(tuple(getattr(match.run, name) for name in fields), []).append(match)
    return groups


def mean_shares(matches: Sequence[Match]) -> dict[str, float]:
    """The mean share of each part of the budget."""
    budgets = [match.run.budget for match in matches if match.run.budget]
    return {part: fmean(budget[part] / sum(budget.values()) for budget in budgets) for part in PARTS}


def lines(matches: Sequence[Match]) -> list[list[str]]:
    """The cells of a header, and of a row for each match."""
    header = ["model", "machine", "modelled time", "modelled energy", "quickest peer", "ratio", "largest part"]
    return [header] + [
        [
            printable(match.run.case),
            printable(match.run.solver.removeprefix(OURS)),
            with_prefix(match.run.modelled_seconds or 0.0, "s"),
            with_prefix(match.run.modelled_joules or 0.0, "J"),
            f"{with_prefix(match.peer.seconds or 0.0, 's')}, {printable(match.peer.solver)}",
            rounded_ratio(match.ratio),
            largest_part([match]),
        ]
        for match in matches
    ]


def verdicts(matches: Sequence[Match]) -> list[str]:
    """A sentence for each machine."""
    sentences = []
    for (solver,), own in grouped(matches, "solver").items():
        wins = [match.run.case for match in sorted(own, key=lambda match: match.ratio) if match.ratio < 1]
        named = ", ".join(wins[:_MOST_NAMED]) + ", and more" * (len(wins) > _MOST_NAMED)
        where = f"on {len(wins)} of {len(own)} ({named})" if wins else "nowhere"
        mean = rounded_ratio(geometric_mean(match.ratio for match in own))
        sentences.append(
            f"As modelled, {solver.removeprefix(OURS)} beats the quickest peer {where}. It takes {mean} times as long, "
            f"as a geometric mean, and the largest part is {largest_part(own)}."
        )
    return [printable(sentence) for sentence in sentences]


def largest_part(matches: Sequence[Match]) -> str:
    part, share = max(mean_shares(matches).items(), key=lambda item: item[1])
    return f"{part}, {100 * share:.0f} %"


def rounded_ratio(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,g}"
