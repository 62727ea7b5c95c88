"""Compare the readings of a test bench with those that were expected."""

import heapq
import math
from pathlib import Path

from voltbound.formats.readings import read_expected, read_readings
from voltbound.results.verification import Verification, Violation

_MOST_LISTED = 10


def verify_readings(path: Path, expected_path: Path) -> Verification:
    expected = read_expected(expected_path)
    found, misses, missing = read_readings(path, expected), list[Violation](), list[str]()
    for each in expected:
        if math.isnan(volts := abs(found.get(each.reading, math.nan) - each.volts)):
            missing.append(each.reading)
        else:
            misses.append(Violation("reading", f"{each.reading}, {each.meaning}", volts, volts / each.tolerance))
    beyond, faults = [miss for miss in misses if miss.share > 1], []
    if beyond:
        faults.append(f"{len(beyond):,} of {len(expected):,} readings are beyond tolerance, first {beyond[0].name}")
    if missing:
        faults.append(f"{len(missing):,} of {len(expected):,} readings are missing, first {missing[0]}")
    if faults:
        worst = heapq.nlargest(_MOST_LISTED, beyond, lambda miss: miss.share)
        return Verification(False, "; ".join(faults), tuple(worst))
    share = max(miss.share for miss in misses)
    return Verification(True, f"all {len(expected):,} readings are within tolerance; the worst uses {share:.0%} of it")
