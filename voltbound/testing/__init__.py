"""A conformance suite for machines and engines, and problems with known optima. See docs/plugins.md."""

from voltbound.testing.conformance import Conformance, Finding, Report, check
from voltbound.testing.generators import KINDS, Case, generate

__all__ = ["KINDS", "Case", "Conformance", "Finding", "Report", "check", "generate"]
