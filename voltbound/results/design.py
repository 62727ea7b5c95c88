"""The settings that a design tried, its Pareto front and its winner."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from voltbound.circuits.text import with_prefix
from voltbound.results.study import StudyRow, known, spelt
from voltbound.results.text import formatted, html_table, tabulated
from voltbound.results.yields import percent, wilson_interval

JSON_VERSION = 1
AIMS = {"energy": "joules", "time": "seconds", "cost": "cost"}  # and the field of a candidate that each minimises
_ROUNDING = 1e-9  # a mean of shares may miss the required yield by this


class Candidate(NamedTuple):
    """One setting, over the machines that were drawn for it. Energy and time are modelled means for one solve."""

    setting: dict[str, Any]
    seeds: tuple[int, ...]
    share: float  # of the steps that were proven, and within the deadline if there is one
    passes: bool  # whether that is the required yield
    joules: float | None
    seconds: float | None
    worst_seconds: float | None
    cost: float | None

    @classmethod
    def of(cls, setting: dict[str, Any], rows: Sequence[StudyRow], min_yield: float) -> "Candidate":
        shares = [
            (row["met_deadline"] or 0.0) if row["deadline"] else row["proven_steps"] / row["steps"] for row in rows
        ]
        amounts = (known(rows, column) for column in ("modelled_joules", "modelled_seconds"))
        joules, seconds = (float(np.mean(values)) if values else None for values in amounts)
        worst, cost = (max(known(rows, column), default=None) for column in ("worst_seconds", "modelled_cost"))
        seeds, share = tuple(dict.fromkeys(row["seed"] for row in rows)), float(np.mean(shares))
        return cls(setting, seeds, share, share >= min_yield - _ROUNDING, joules, seconds, worst, cost)

    def figure(self, aim: str) -> float | None:
        value: float | None = getattr(self, AIMS[aim])
        return value

    def rank(self, aim: str) -> float:
        return math.inf if (value := self.figure(aim)) is None else value

    def to_dict(self) -> dict[str, Any]:
        low, high = wilson_interval(self.share, len(self.seeds))
        figures = {name: getattr(self, name) for name in ("joules", "seconds", "worst_seconds", "cost")}
        return (
            self.setting
            | {"machines": len(self.seeds), "yield": self.share, "yield_low": low, "yield_high": high}
            | figures
        )


def undominated(candidates: Sequence[Candidate], aims: Sequence[str] = tuple(AIMS)) -> list[Candidate]:
    """Those that no other beats in one aim without losing in another."""
    ranks = np.array([[one.rank(aim) for aim in aims] for one in candidates])
    beaten = (((ranks <= own).all(axis=1) & (ranks < own).any(axis=1)).any() for own in ranks)
    return [one for one, lost in zip(candidates, beaten, strict=True) if not lost]


@dataclass(frozen=True, kw_only=True)
class SearchResult:
    """What a search found. `voltbound.Design` describes the attributes."""

    minimize: str
    min_yield: float
    winner: Candidate | None
    confirmation: Candidate | None
    runs: int
    possible_runs: int
    front: tuple[Candidate, ...] = field(repr=False)
    tried: tuple[Candidate, ...] = field(repr=False)
    rejected: tuple[Candidate, ...] = field(repr=False)
    hardware: dict[str, Any] | None = field(repr=False)

    def rows(self) -> list[dict[str, Any]]:
        """List the settings that were tried, as `pandas.DataFrame` accepts them.

        Returns:
            For each, its parameters, `machines`, `yield` with `yield_low` and `yield_high`, the modelled `joules`,
                `seconds`, `worst_seconds` and `cost`, and whether it is on the `front` and is the `winner`.
        """
        return [one.to_dict() | {"front": one in self.front, "winner": one is self.winner} for one in self.tried]

    def to_dict(self) -> dict[str, Any]:
        """Convert to the object that `--json` prints.

        Returns:
            A dictionary of `format_version` and every attribute but `hardware`. An infinite parameter is `"inf"`.
        """
        record = {name: getattr(self, name) for name in ("minimize", "min_yield", "runs", "possible_runs")}
        record |= {name: _record(getattr(self, name)) for name in ("winner", "confirmation")}
        record |= {name: [*map(_record, getattr(self, name))] for name in ("front", "tried", "rejected")}
        return {"format_version": JSON_VERSION} | record

    def __str__(self) -> str:
        return tabulated(self._lines()) + "\n\n" + "\n".join(self._remarks())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return html_table(self._lines(), self._remarks())

    def _lines(self) -> list[list[str]]:
        shown = [(str(k) + " (winner)" * (one is self.winner), one) for k, one in enumerate(self.front, 1)]
        shown += [("winner, on new seeds", self.confirmation)] if self.confirmation else []
        shown += [("rejected, on new seeds", one) for one in self.rejected]
        shown = shown or [("highest yield", max(self.tried, key=lambda one: one.share))]
        lines = [["Pareto front", *self.tried[0].setting, "yield", "energy", "time", "worst time", "cost"]]
        for name, one in shown:
            figures = [percent(one.share, len(one.seeds)), "-" if one.joules is None else with_prefix(one.joules, "J")]
            figures += [formatted(one.seconds, "s"), formatted(one.worst_seconds, "s"), formatted(one.cost, ".4g")]
            lines.append([name, *map(spelt, one.setting.values()), *figures])
        return lines

    def _remarks(self) -> list[str]:
        enough = f"a yield of {100 * self.min_yield:g} %"
        if self.confirmation:
            setting = ", ".join(f"{name} = {spelt(value)}" for name, value in self.confirmation.setting.items())
            seeds = self.confirmation.seeds
            verdict = [f"The least {self.minimize} that was found at {enough} is with {setting}."]
            verdict.append(f"It kept that yield on seeds {seeds[0]} to {seeds[-1]}, which the search did not use.")
        else:
            verdict = [
                f"No setting that was tried {'kept' if self.rejected else 'has'} {enough}, so there is no winner."
            ]
        return [
            *verdict,
            f"Settings tried: {len(self.tried):,}. Runs: {self.runs:,}; a whole study has {self.possible_runs:,}.",
            "Energy and time are modelled means for one solve, and the cost is modelled. Intervals are at 95 %.",
        ]


def _record(one: Candidate | None) -> dict[str, Any] | None:
    if one is None:
        return None
    return {name: "inf" if value == math.inf else value for name, value in one.to_dict().items()} | {
        "seeds": list(one.seeds)
    }
