"""The engine on convex problems: its steps, and the cost of a step and of an audit.

The figures of docs/convex.md.
"""

import math
import warnings

import numpy as np
from numpy.linalg import norm
from scipy.stats import gmean

from admmkit import ADMMProblem
from admmkit.engine.run.settings import checked_settings
from admmkit.engine.run.state import Run
from admmkit.engine.verdict.audit import audit
from admmkit.penalties import L1
from admmkit.schedules import Constant
from benchmarks.convex_models import models, optimum
from benchmarks.parts import chosen_parts
from benchmarks.timing import shortest, timed

#: The relative error of x at which steps are counted, and the most steps.
ERROR, MOST = 1e-4, 10_000


def _steps_to_error(model: ADMMProblem, best: np.ndarray) -> int:
    """Return the steps, with those taken back, after which x is within `ERROR` of `best`."""
    result = model.solve(
        tol=0, max_iter=MOST, callback=lambda step: norm(step.after.x - best) < ERROR * norm(best)
    )
    return result.n_iter + result.n_rejected


def steps() -> None:
    """Count the steps to one true error, with the claim of convexity and without it."""
    ratios, times = [], []
    for name, model in models().items():
        best, result = optimum(model), model.solve()
        time, claimed = timed(lambda m=model, x=best: _steps_to_error(m, x))
        model.convex = None
        plain_time, plain = timed(lambda m=model, x=best: _steps_to_error(m, x))
        ratios.append(claimed / plain)
        times.append(time / plain_time)
        print(
            f"{name:32}{claimed:6}{plain:7}{ratios[-1]:7.2f}, time {times[-1]:5.2f};",
            f"{result.status} after {result.n_iter + result.n_rejected},",
            f"error {norm(result.x - best) / norm(best):.0e}",
            flush=True,
        )
    print(f"Geometric means of {len(ratios)}: steps {gmean(ratios):.2f}, time {gmean(times):.2f}")


class _Lasso(ADMMProblem):
    """½‖Ax − b‖² + ‖x‖₁/10: on few unknowns a dense A, and on many a diagonal one."""

    penalty = L1(0.1)

    def __init__(self, n: int) -> None:
        rng = np.random.default_rng(0)
        self.A = rng.standard_normal((n, n)) if n < 100 else rng.uniform(0.1, 1, n)
        self.b, self.dense = rng.standard_normal(n), n < 100
        self.gram = self.A.T @ self.A if self.dense else self.A**2
        self.pull = self.A.T @ self.b if self.dense else self.A * self.b

    def initial_point(self):
        return np.zeros(len(self.b))

    def loss(self, x):
        rest = (self.A @ x if self.dense else self.A * x) - self.b
        return rest @ rest / 2

    def minimize(self, target, mu, x):
        if self.dense:
            return np.linalg.solve(self.gram + mu * np.eye(len(x)), self.pull + mu * target)
        return (self.pull + mu * target) / (self.gram + mu)


def _numpy_loop(model: _Lasso, mu: float, count: int) -> None:
    """Take the same steps as anyone would write them, with the objective and both residuals."""
    x = z = Y = model.initial_point()
    for _ in range(count):
        x = model.minimize(z + Y / mu, mu, x)
        v, last = x - Y / mu, z
        z = np.sign(v) * np.maximum(np.abs(v) - 0.1 / mu, 0)
        Y = Y + mu * (z - x)
        _ = model.loss(x) + 0.1 * np.abs(x).sum(), norm(z - x), mu * norm(z - last)


def overhead() -> None:
    """Time a step without momentum beside that of a plain NumPy loop."""
    for n, count in ((20, 1000), (1_000_000, 60)):
        model, options = _Lasso(n), {"schedule": Constant(1e3), "momentum": False, "tol": 0}
        ours, theirs = shortest(
            lambda m=model, c=count, o=options: m.solve(max_iter=c, **o),
            lambda m=model, c=count: _numpy_loop(m, 1e3, c),
        )
        each = 1e6 / count
        print(f"{n:,} unknowns: {ours * each:,.0f} µs to {theirs * each:,.0f}, {ours / theirs:.2f}")


def audits() -> None:
    """Time one audit beside a solve of 100 plain steps."""
    for n in (20, 99, 100_000):
        model, options = _Lasso(n), {"schedule": Constant(1e3), "momentum": False, "tol": 0}
        steps: list = []
        model.solve(callback=steps.append)
        method, last = model.make_method(checked_settings(model)), steps[-1].after
        run = Run(current=last, previous=last, best=last, mu=(steps[-1].mu,), mu_max=(math.inf,))
        audited, solved = shortest(
            lambda m=method, r=run: audit(m, r.current, r),
            lambda m=model, o=options: m.solve(max_iter=100, **o),
        )
        print(f"{n:,} unknowns: {1e3 * audited:.2g} ms, or {audited / solved:.2f} of 100 steps")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (steps, overhead, audits)}
    for name in chosen_parts(parts, __doc__):
        parts[name]()
