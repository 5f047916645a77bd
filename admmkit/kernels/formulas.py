"""How a penalty's scalar formulas get into a kernel without defeating the disk cache.

Numba caches by argument type, and the type of a function differs in every process. A `Formula`
is an empty argument whose type is a stable name, so each kernel is compiled once for each
penalty, with the formulas inlined, and found again by the next process.
"""

import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import types
from numba.extending import NativeValue, models, overload, register_model, unbox
from numba.np.unsafe.ndarray import to_fixed_tuple

from admmkit.kernels.jit import inline, kernel
from admmkit.kernels.sources import is_ours

_FORMULAS: dict[str, "Formula"] = {}


class _FormulaType(types.Dummy):
    """The numba type of one formula, known by its name alone."""

    @property
    def files(self) -> list[str]:
        """The files of its code, whose digests the disk cache checks."""
        return _FORMULAS[self.name].files


register_model(_FormulaType)(models.OpaqueModel)
unbox(_FormulaType)(lambda kind, value, c: NativeValue(c.context.get_dummy_value()))


class Formula:
    """The compiled scalar functions of an elementwise penalty.

    Each takes the penalty's parameters last: ``value(z, *p)``, ``prox(z, step, *p)`` and
    ``gradient(z, *p)``. A formula that calls another one names it as `inner`.
    """

    def __init__(
        self,
        value: Callable[..., float],
        prox: Callable[..., float],
        gradient: Callable[..., float] | None = None,
        inner: "Formula | None" = None,
        name: str | None = None,
    ) -> None:
        self._sources = (value, prox, gradient, inner)
        self.value, self.prox = inline(value), inline(prox)
        self.gradient = inline(gradient) if gradient else None
        #: How many parameters it takes, those that it hands on to `inner` included.
        self.count: int = value.__code__.co_argcount - 1 + (inner.count if inner else 0)
        functions = [function for function in (value, prox, gradient) if function]
        # A user's formula may read globals that change unseen, so only ours are cached.
        self.cached: bool = (inner is None or inner.cached) and all(map(is_ours, functions))
        codes = [function.__code__ for function in functions] if self.cached else []
        self.files: list[str] = [code.co_filename for code in codes] + (
            inner.files if inner else []
        )
        places = [f"{Path(c.co_filename).stem}.{c.co_qualname}:{c.co_firstlineno}" for c in codes]
        lasting = " ".join([*places, inner.name] if inner else places)
        # Any other name is unique among all processes, since several may share a worker.
        self.name: str = name or f"formula {lasting if self.cached else uuid.uuid4().hex}"
        self._numba_type_ = _FormulaType(self.name)
        _FORMULAS[self.name] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.name, self._sources)


def _rebuild(name: str, sources: tuple[Any, ...]) -> Formula:
    """Unpickle a formula, once: a worker that gets it with every task must not compile anew."""
    value, prox, gradient, inner = sources
    return _FORMULAS.get(name) or Formula(value, prox, gradient, inner, name)


def formula_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel whose first argument is a `Formula`, and which allocates nothing."""
    compiled = {cache: kernel(function, cache=cache, allocates=False) for cache in (True, False)}
    return lambda formula, *args: compiled[formula.cached](formula, *args)


def _compiled_only(implement: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function for kernels alone, whose body `implement` picks from the argument types."""

    def function(*args: Any) -> Any:
        raise TypeError(f"{implement.__name__} can be called from a kernel only.")

    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}
    overload(function, jit_options=options, strict=False)(implement)
    return function


@_compiled_only
def value(formula: Any, z: Any, parameters: Any) -> Any:
    """Return g(z)."""
    scalar = _FORMULAS[formula.name].value
    return lambda formula, z, parameters: scalar(z, *parameters)


@_compiled_only
def gradient(formula: Any, z: Any, parameters: Any) -> Any:
    """Return g′(z)."""
    scalar: Any = _FORMULAS[formula.name].gradient
    return lambda formula, z, parameters: scalar(z, *parameters)


@_compiled_only
def prox(formula: Any, z: Any, step: Any, parameters: Any) -> Any:
    """Return the minimiser of step·g(p) + ½(p − z)²."""
    scalar = _FORMULAS[formula.name].prox
    return lambda formula, z, step, parameters: scalar(z, step, *parameters)


@_compiled_only
def at(parameters: Any, index: Any) -> Any:
    """Return the parameters of one entry: numbers as they are, and flat arrays indexed."""
    if not any(isinstance(parameter, types.Array) for parameter in parameters):
        return lambda parameters, index: parameters
    if isinstance(parameters[0], types.Array):
        return lambda parameters, index: (parameters[0][index],) + at(parameters[1:], index)  # noqa: RUF005
    return lambda parameters, index: (parameters[0],) + at(parameters[1:], index)  # noqa: RUF005


@_compiled_only
def unpacked(formula: Any, table: Any, index: Any) -> Any:
    """Return the parameters of one entry, from a flat table that has them entry by entry."""
    if (count := _FORMULAS[formula.name].count) == 0:
        return lambda formula, table, index: ()
    return lambda formula, table, index: to_fixed_tuple(table[index * count :], count)
