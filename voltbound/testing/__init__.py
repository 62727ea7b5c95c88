"""Test a machine or an engine: a conformance suite, and generators of problems with known optima."""

from voltbound.testing.conformance import Conformance, Finding, Report, check
from voltbound.testing.generators import KINDS, Case, generate

__all__ = ["KINDS", "Case", "Conformance", "Finding", "Report", "check", "generate"]
