"""The quadratic sections of an MPS file."""

import math
from dataclasses import dataclass, field

from voltbound.digital.errors import InputError
from voltbound.digital.model.polynomial import Polynomial

# Relative difference allowed between Q[i, j] and Q[j, i], for rounding in the program that wrote them.
_SYMMETRY_TOLERANCE = 1e-12


@dataclass
class Quadratic:
    """The matrix Q of one section. QCMATRIX means x'Qx, and the other sections mean x'Qx/2."""

    section: str
    line: int
    entries: dict[tuple[int, int], tuple[float, int]] = field(default_factory=dict)  # each with its line

    def add(self, i: int, j: int, value: float, line: int) -> None:
        """Add a value to Q[i, j]."""
        if self.section == "QUADOBJ" and i != j and (j, i) in self.entries:
            raise InputError("QUADOBJ lists one triangle, but this entry is in both; a full matrix is QMATRIX")
        self.entries[i, j] = self.entries.get((i, j), (0.0, 0))[0] + value, line

    def terms(self) -> Polynomial:
        """Return the coefficient of each product of two variables, after checking that a full matrix is symmetric."""
        # Writers disagree on whether QSECTION holds one triangle or both, so its entries decide.
        full = self.section.endswith("MATRIX") or any(i != j and (j, i) in self.entries for i, j in self.entries)
        terms: Polynomial = {}
        for (i, j), (value, line) in self.entries.items():
            if full and not math.isclose(self.entries.get((j, i), (0.0, 0))[0], value, rel_tol=_SYMMETRY_TOLERANCE):
                hint = (
                    "QCMATRIX lists both triangles" if self.section == "QCMATRIX" else "one triangle alone is QUADOBJ"
                )
                raise InputError(f"this entry has no equal across the diagonal; {hint}", line=line)
            terms[min(i, j), max(i, j)] = value * (2 if self.section == "QCMATRIX" else 1) / (2 if i == j else 1)
        return terms
