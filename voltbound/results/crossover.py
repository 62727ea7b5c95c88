"""Set each modelled machine beside the quickest digital peer, and say where it wins and what decides that."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

from voltbound.analog.board.meter import PARTS
from voltbound.circuits.hardware.data_sheet import Hardware
from voltbound.circuits.text import printable, with_prefix
from voltbound.results.break_even import BreakEven, break_even
from voltbound.results.run import Run
from voltbound.results.solve import PROVEN

OURS = "voltbound "  # how the names of our own solvers begin
ABLATION = "ablation"  # the peer that is our own controller, with gradient steps in place of the network
# The peers that were made for each kind of problem. A win over others alone says little.
MADE_FOR = {
    "LP": ("HiGHS",),
    "MILP": ("HiGHS", "SCIP"),
    "box QP": ("coordinate-descent", "DAQP"),
    "dense QP": ("DAQP", "PIQP", "ProxQP"),
    "sparse QP": ("PIQP", "OSQP", "Clarabel", "ProxQP"),
    "MIQP": ("DAQP",),
    "nonlinear": ("SCIP",),
}
_MOST_NAMED = 4  # wins in a verdict


class Match(NamedTuple):
    """A modelled machine's proof, and the quickest proof by a peer of the same model at the same accuracy."""

    run: Run
    peer: Run
    specialist: bool = True  # whether a peer that was made for this kind of problem ran, proof or no proof
    ablation: Run | None = None  # if that gave a proof
    hardware: Hardware | None = None

    @property
    def ratio(self) -> float:
        """The modelled time over the peer's wall time. The machine wins below 1."""
        return (self.run.modelled_seconds or 0.0) / (self.peer.seconds or 1.0)

    @property
    def break_even_watts(self) -> float:
        """The power at which the peer's processor would use as much energy as the machine."""
        return (self.run.modelled_joules or 0.0) / (self.peer.seconds or 1.0)

    @property
    def break_even(self) -> BreakEven | None:
        """What the machine would need in order to match the peer, if it loses."""
        run = self.run
        if self.ratio <= 1 or not (run.budget and run.signals and self.hardware and self.peer.seconds):
            return None
        return break_even(run.budget, self.peer.seconds, self.hardware, run.signals)

    def to_dict(self) -> dict[str, Any]:
        own = ("model", "solver", "size", "accuracy", "modelled_seconds", "modelled_joules", "budget")
        beside = {"peer": self.peer.solver, "peer_seconds": self.peer.seconds, "ratio": self.ratio}
        beside |= {"break_even_watts": self.break_even_watts, "step": self.run.step, "specialist": self.specialist}
        needs = {"break_even": self.break_even and self.break_even._asdict()}
        ablated = {"ablation_seconds": self.ablation and self.ablation.seconds}
        return {name: getattr(self.run, name) for name in own} | beside | needs | ablated


def matches_among(runs: Sequence[Run], hardware: Mapping[str, Hardware]) -> list[Match]:
    """The matches among the runs of one model at one accuracy.

    A run of our own that models no machine is a digital solver like any other, so it counts as a peer.
    """
    proven = [run for run in runs if run.status in PROVEN]
    if not (peers := [run for run in proven if run.seconds and run.modelled_seconds is None]):
        return []
    quickest = min(peers, key=lambda run: run.seconds or 0.0)
    ran = {run.solver for run in runs if run.seconds is not None}
    specialist = not quickest.kind or not ran.isdisjoint(MADE_FOR[quickest.kind])
    ablation = next((run for run in peers if run.solver == ABLATION), None)
    return [
        Match(run, quickest, specialist, ablation, hardware.get(run.solver)) for run in proven if run.modelled_seconds
    ]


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


def needs(matches: Sequence[Match]) -> list[list[str]]:
    """The cells of a header, and of a row for each match that the machine loses; or no rows at all."""
    rows = [
        [printable(match.run.case), printable(match.run.solver.removeprefix(OURS)), str(match.break_even)]
        for match in matches
        if match.break_even
    ]
    return [["model", "machine", "what would break even"], *rows] if rows else []


def verdicts(matches: Sequence[Match]) -> list[str]:
    """A sentence or two for each machine, and a warning for each kind of problem whose own peers did not run."""
    sentences = []
    for (solver, step), own in grouped(matches, "solver", "step").items():
        wins = [match for match in sorted(own, key=lambda match: match.ratio) if match.ratio < 1]
        named = _listed([f"{match.run._replace(step=None).case}, over {match.peer.solver}" for match in wins], "; ")
        where = f"on {len(wins)} of {len(own)} ({named})" if wins else "nowhere"
        mean = rounded_ratio(geometric_mean(match.ratio for match in own))
        peers = [peer for peer, _ in Counter(match.peer.solver for match in own).most_common()]
        sentence = (
            f"As modelled, {solver.removeprefix(OURS)} beats the quickest peer {where}"
            f"{f' in the {step} step' if step else ''}. It takes {mean} times as long as {_listed(peers, ' or ')}"
            f"{', as a geometric mean' * (len(own) > 1)}, and the largest part is {largest_part(own)}."
        )
        if own[0].run.controller == "measured":
            sentence += " Its controller's time was measured on this processor."
        if ablated := [(m.ablation.seconds or 0) / (m.run.modelled_seconds or 1) for m in own if m.ablation]:
            times, among = rounded_ratio(geometric_mean(ablated)), f" on {len(ablated)}" * (len(ablated) < len(own))
            sentence += f" The ablation takes {times} times the machine's time{among}."
        sentences.append(sentence)
    for (kind,), own in grouped([match for match in matches if not match.specialist], "kind").items():
        models = _listed(list(dict.fromkeys(match.run.model for match in own)), ", ")
        sentences.append(
            f"No peer that was made for this kind of problem ({kind}: {', '.join(MADE_FOR[kind])}) ran on {models}, "
            "so the ratio there may flatter the machine."
        )
    return [printable(sentence) for sentence in sentences]


def _listed(names: Sequence[str], separator: str) -> str:
    return separator.join(names[:_MOST_NAMED]) + ", and more" * (len(names) > _MOST_NAMED)


def largest_part(matches: Sequence[Match]) -> str:
    part, share = max(mean_shares(matches).items(), key=lambda item: item[1])
    return f"{part}, {100 * share:.0f} %"


def rounded_ratio(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,g}"
