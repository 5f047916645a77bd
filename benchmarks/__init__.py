"""Benchmarks: `asv/` is tracked by asv, and each other module is a command."""
