"""Give each of a user's cells in a circuit its own name, nets and values."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from voltbound.circuits.circuit import Circuit
from voltbound.circuits.subcircuit import Store, Subcircuit
from voltbound.numerics.checkpoints import checkpoint


class PlacedCell(NamedTuple):
    cell: Subcircuit
    name: str  # which is part of the name of each of its elements and inner nodes
    stage: int
    pins: list[str]
    values: list[float]

    @property
    def text(self) -> str:
        return self.cell.lines(self.name, self.pins, self.values)

    @property
    def stores(self) -> list[Store]:
        return [
            store._replace(
                name=self.named(store.name),
                ends=(self.named(store.ends[0]), self.named(store.ends[1])),
                value=store.value if store.drawn is None else self.values[store.drawn],
            )
            for store in self.cell.stores
        ]

    def named(self, template: str) -> str:
        return template.format(*self.pins, name=self.name)


def placed_cells(circuit: Circuit) -> list[PlacedCell]:
    """In the order of the circuit's parts."""
    placed, counts = [], Counter[str]()
    for parts in circuit.parts:
        if not parts.model:
            continue
        for k, value in enumerate(parts.values.tolist()):
            checkpoint()
            cell = parts.model(value)
            values = np.multiply(cell.values, 1.0 if parts.factors is None else parts.factors[:, k]).tolist()
            name = f"{cell.name}{counts[cell.name] if parts.labels is None else parts.labels[k]}"
            pins = [circuit.net_names[net] for net in parts.pins[:, k].tolist()]
            placed.append(PlacedCell(cell, name, int(parts.stage[k]), pins, values))
            counts[cell.name] += 1
    return placed
