"""Eigensolvers, approximate inverses and projections. Private."""
