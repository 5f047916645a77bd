"""The check of a model."""

from itertools import combinations, pairwise
from typing import Any

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.adapter.statement import has_several
from admmkit.engine.methods.first_mu import natural_mu
from admmkit.engine.model.blocks import flatten
from admmkit.testing._flat import FlatModel, on_reals
from admmkit.testing._penalty import check_penalty
from admmkit.testing._probes import ROUNDING, check_gradient
from admmkit.testing._step import Step, typical

#: Multiples of the first μ. None is round, since μ = 1 hides many slips.
_MU_FACTORS = (1.3, 7.7, 61.0)


def check_problem(problem: Any, *, random_state: Any = 0) -> None:
    """Check that a model's step minimises what it should, and check its penalty.

    The constraints are hidden inside ``minimize``, so its rivals are its own answers for other
    targets and step sizes: none of them may do better. If ``exact_steps`` is False, the step must
    descend and, when repeated, settle at a local minimum. The check calls ``minimize`` a few
    hundred times, so give it a small instance. A pass is evidence, not proof.

    Parameters
    ----------
    problem : ADMMProblem
        The model.
    random_state : int, Generator or None
        Seeds the targets.

    Raises
    ------
    AssertionError
        If the step does not minimise, a `gradient`, `adjoint` or `pullback` that the engine uses is
        wrong, a claim of ``convex = True`` is false, a method returns the wrong shape or NaN, or
        `check_penalty` fails.

    Examples
    --------
    >>> from admmkit.problems import RobustPCA
    >>> check_problem(RobustPCA(np.random.default_rng(0).standard_normal((5, 4))))
    """
    rng, model = np.random.default_rng(random_state), FlatModel(problem)
    for penalty, h in zip(model.statement.penalties, model.terms, strict=True):
        check_penalty(
            on_reals(penalty, h),
            flatten(h).shape if np.iscomplexobj(h) else h.shape,
            random_state=rng,
        )
    x, h = flatten(model.first), flatten(model.terms)
    model.loss(x)
    if model.statement.gradient is not None:
        _check_gradient(model, x, rng)
    if has_several(problem) and not problem.penalty:  # so no step has a target
        return
    if model.statement.gradient is not None and model.statement.has_lift:
        _check_lift(model, x, rng)
    # The μ that a convex run starts from is too low to tell a slip in the step from rounding.
    mus, answers = np.array(natural_mu(model.statement)), []
    for factor in _MU_FACTORS:
        # Equal weights would hide a step that mixes up its terms.
        step = Step(model, factor * mus * 1.7 ** np.arange(len(mus)), rng)
        answers += [step.check(h + spread * step.noise(h), x) for spread in (0.1, 1.0)]
    if model.statement.convex:
        _check_convexity(model, answers, rng)


def _move(model: FlatModel, x: Array, rng: np.random.Generator) -> Array:
    move = 0.1 * typical(x) * rng.standard_normal(x.size)
    while not np.isfinite(model.loss(x + move)) and norm(move) > 0:  # outside the domain of f
        move /= 10
    return move


def _check_gradient(model: FlatModel, x: Array, rng: np.random.Generator) -> None:
    move = _move(model, x, rng)
    G = model.gradient(x + move)
    for direction in (rng.standard_normal(x.size), G if G.any() else x + move):
        check_gradient(f"{model.name}.gradient", model.loss, G, x + move, direction)


def _check_lift(model: FlatModel, x: Array, rng: np.random.Generator) -> None:
    """Check `adjoint` or `pullback`, whichever the engine would use."""
    move = _move(model, x, rng)
    if model.statement.pullback is None:
        raise AssertionError(
            f"{model.name} replaces lift, so it needs adjoint(z) too, or pullback(x, z) if lift is "
            "not affine."
        )
    if not model.statement.affine:
        z = rng.standard_normal(model.lift(x).size)
        G, name = model.pullback(x + move, z), f"{model.name}.pullback"
        for direction in (rng.standard_normal(x.size), G if G.any() else x + move):
            check_gradient(name, lambda y: float(z @ model.lift(y)), G, x + move, direction)
        return
    _check_affine(model, x, x + move, "adjoint needs: write pullback(x, z) in its place")
    image = model.lift(x + move) - model.lift(x)
    for z in (image, typical(image) * rng.standard_normal(image.size)):
        there, back = image @ z, move @ model.adjoint(z)
        if abs(there - back) > 1e-6 * norm(image) * norm(z):
            raise AssertionError(
                f"{model.name}.adjoint is wrong: <lift(x + d) - lift(x), z> is {there:.6g}, and "
                f"<d, adjoint(z)> is {back:.6g}. It must be the transpose of the linear part."
            )


def _check_affine(model: FlatModel, a: Array, b: Array, reason: str) -> None:
    ends = model.lift(a), model.lift(b)
    bend = norm(model.lift(0.3 * a + 0.7 * b) - 0.3 * ends[0] - 0.7 * ends[1])
    if bend > 1e3 * ROUNDING * sum(map(norm, ends)):
        raise AssertionError(f"{model.name}.lift is not affine, as {reason}.")


def _check_convexity(model: FlatModel, points: list[Array], rng: np.random.Generator) -> None:
    """Check f and h between answers of the x-step, which meet the constraints that it hides."""
    reason = "convex = True claims"
    for a, b in combinations(points, 2):
        _check_affine(model, a, b, reason)
        for t, width in ((0.5, 0.5), (rng.uniform(0.1, 0.9), 0.1)):
            left, middle, right = (model.loss(a + s * (b - a)) for s in (t - width, t, t + width))
            if middle - (left + right) / 2 > 1e3 * ROUNDING * (abs(left) + abs(right)) + 1e-15:
                raise AssertionError(
                    f"{model.name}.loss is not convex, as {reason}: it is {left:.9g} and "
                    f"{right:.9g} at two points, and {middle:.9g} halfway between them."
                )
    # At a huge μ the step is a projection. If the hidden constraints are convex, it returns the
    # midpoint of two of its own answers.
    step = Step(model, 1e4 * np.array(natural_mu(model.statement)), rng)
    for a, b in pairwise(points) if step.exact else ():
        between = (a + b) / 2
        target = model.lift(between)
        own, best = step.cost(step.take(target, a), target), step.cost(between, target)
        if own - best > 1e-6 * (abs(best) + step.cost(a, target) - model.loss(a)) + 1e-15:
            raise AssertionError(
                f"The constraints in {model.name}.minimize are not convex, as {reason}: it cannot "
                "reach the point halfway between two of its own answers."
            )
