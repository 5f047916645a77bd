"""Checks of a model's maths. Each raises an AssertionError that says what is wrong and where."""

from admmkit.testing._penalty import check_penalty
from admmkit.testing._problem import check_problem

__all__ = ["check_penalty", "check_problem"]
