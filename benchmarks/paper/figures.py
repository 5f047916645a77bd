"""The paper's three figures, and the one that shows where its schedule stops."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from admmkit import plot
from admmkit.problems import SparseSpectral
from benchmarks.paper import faces, published, sets
from benchmarks.paper.methods import SIGMA, solve
from benchmarks.paper.pictures import save


def draw_all(folder: Path) -> None:
    k, graph = faces.EXAMPLE[0], faces.face_graph(*faces.EXAMPLE)
    W, people = graph["W"], np.unique(graph["y"], return_inverse=True)[1] + 1
    runs = {
        name: solve(method, W, k, beta, cap) for name, (method, beta, cap) in faces.COLUMNS.items()
    }
    problem = SparseSpectral(W, k, beta=faces.BETA, sigma=SIGMA)
    runs["default solver, β = 0.01"] = problem.solve(progress=False)
    runs["default solver and β"] = SparseSpectral(W, k).solve(progress=False)
    save(heat_maps(W, people, runs), folder / "paper-heat-maps.png")
    save(curves(runs["SSC-ADMM"]), folder / "paper-convergence.png")
    save(schedules(runs), folder / "paper-stationarity.png")
    save(times(), folder / "paper-times.png")


def heat_maps(W: np.ndarray, people: np.ndarray, runs: dict) -> plt.Figure:
    figure, axes = plt.subplots(2, 3, figsize=(8.4, 5.8), layout="constrained")
    plot.affinity(W, people, ax=axes.flat[0]).set_title("W, the ℓ1-graph")
    shown = ("SC", "SSC, β = 1e-4", "SSC-ADMM", "SSC-PG", "default solver and β")
    for ax, name in zip(axes.flat[1:], shown, strict=True):
        plot.projector(runs[name].embedding, people, ax=ax).set_title(name)
    return figure


def curves(result: object) -> plt.Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    steps = np.arange(1, result.n_iter + 1)
    left.plot(steps, result.history["lagrangian"])
    left.set(title="Augmented Lagrangian", xlabel="iteration")
    right.semilogy(steps, result.history["largest_change"])
    right.axhline(1e-6, color="0.4", ls=":")
    right.set(title="max(‖ΔP‖∞, ‖P − UUᵀ‖∞)", xlabel="iteration")
    return figure


def schedules(runs: dict) -> plt.Figure:
    figure, axes = plt.subplots(1, 3, figsize=(9.5, 3.2), layout="constrained")
    for ax, column in zip(axes, ("objective", "stationarity", "mu"), strict=True):
        for name in ("SSC-ADMM", "SSC-PG", "default solver, β = 0.01"):
            values = runs[name].history[column]
            steps = np.arange(1, len(values) + 1)
            ax.semilogx(steps, values, label=name, marker="o", markevery=[-1])
        ax.set(xlabel="iteration", yscale="linear" if column == "objective" else "log")
    for ax, title in zip(axes, ("Objective", "Stationarity", "Step size μ"), strict=True):
        ax.set_title(title)
    axes[1].axhline(runs["SSC-ADMM"].tol, color="0.4", ls=":")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def times() -> plt.Figure:
    figure, ax = plt.subplots(figsize=(8, 3.3), layout="constrained")
    places = np.arange(len(published.SETS))
    names = {"admm": "SSC-ADMM", "pg": "SSC-PG", "ours": "default solver"}
    for shift, (method, name) in enumerate(names.items(), start=-1):
        runs = [sets.timed(method, data) for data in published.SETS]
        bars = ax.bar(places + 0.27 * shift, [run["seconds"][-1] for run in runs], 0.27, label=name)
        ax.bar_label(bars, ["+" * int(run["status"] == "MAX_ITER") for run in runs])
    ax.set(yscale="log", ylabel="CPU seconds", title="Time to stop (+ is stopped by the cap)")
    ax.set_xticks(places, published.SETS)
    ax.margins(y=0.12)
    figure.legend(loc="outside lower center", ncols=3)
    return figure
