"""Measure every figure in docs/benchmarks.md."""
