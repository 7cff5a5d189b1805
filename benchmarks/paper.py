"""The paper's simulation study: its three estimators, and this package's default beside them.

    python benchmarks/paper.py [PICTURE]

Six numbers of levels, 100 random systems each. The blind g and u are aligned in scale.
"""

import sys

import numpy as np
from matplotlib import pyplot
from scipy.linalg import toeplitz
from scipy.optimize import minimize

from online_bsi import identify
from online_bsi.scores import fit_score
from online_bsi.simulation import paper_experiment

LEVELS, RUNS, TAPS = (10, 20, 30, 40, 50, 60), 100, 50
ORDERS = np.maximum.outer(*[np.arange(1, TAPS + 1)] * 2)


def regressors(u):
    return toeplitz(u, np.r_[u[0], np.zeros(TAPS - 1)])


def least_squares(run):
    g = np.linalg.lstsq(regressors(run.u), run.y)[0]
    return g, run.u, regressors(run.u) @ g


def kernel(run):
    """The stable-spline posterior mean, with λ, β and σ² by marginal likelihood."""
    U, y = regressors(run.u), run.y / run.y.std()
    basis, triangle = np.linalg.qr(U)
    inside, outside = basis.T @ y, y @ y - np.sum((basis.T @ y) ** 2)

    def solve(point):
        scale, sigma2, beta = np.exp(point[0]), np.exp(point[1]), point[2]
        prior = scale * beta**ORDERS
        covariance = triangle @ prior @ triangle.T + sigma2 * np.eye(TAPS)
        weights = np.linalg.solve(covariance, inside)
        cost = np.linalg.slogdet(covariance)[1] + inside @ weights
        return cost + (len(y) - TAPS) * point[1] + outside / sigma2, prior @ triangle.T @ weights

    bounds = [(-12, 12), (-8, 2), (0.3, 0.995)]
    best = minimize(lambda point: solve(point)[0], [-1, -2, 0.85], bounds=bounds)
    g = solve(best.x)[1] * run.y.std()
    return g, run.u, U @ g


def blind(method):
    def estimator(run):
        estimate = identify(run.y, run.switches, method=method, at_rest=True)
        return estimate.g, estimate.u, estimate.y_fit

    return estimator


ESTIMATORS = {
    "least squares, input known": least_squares,
    "kernel, input known": kernel,
    "blind, paper": blind("paper"),
    "blind, default": blind("auto"),
}
COLOURS = dict(zip(ESTIMATORS, ("#9aa3ad", "#222222", "#d95f02", "#0b62a4"), strict=True))


def scores(estimator, run):
    g, u, y = estimator(run)
    return fit_score(y, run.y_clean), fit_score(g, run.g, "scale"), fit_score(u, run.u, "scale")


def report(results):
    print(f"{'median FIT at p =':36}" + "".join(f"{p:7}" for p in LEVELS) + "  under 0.5")
    for place, what in enumerate(("output", "g", "u")):
        for name, values in results.items():
            if what != "u" or name.startswith("blind"):
                medians = "".join(f"{m:7.3f}" for m in np.median(values[:, :, place], axis=1))
                collapsed = f"{np.sum(values[:, :, 0] < 0.5):11}" if what == "output" else ""
                print(f"{what + ': ' + name:36}{medians}{collapsed}")
    rival = results["least squares, input known"][:, :, 0]
    for name in ("blind, paper", "blind, default"):
        wins = np.mean(results[name][:, :, 0] > rival, axis=1)
        print(f"{name + ' beats least squares':36}" + "".join(f"{share:7.0%}" for share in wins))


def draw(results, path):
    figure = pyplot.figure(figsize=(11, 9), layout="constrained")
    panels = figure.subplot_mosaic([["box"] * 3, ["output", "g", "u"], ["y1", "g1", "u1"]])
    for shift, (name, values) in enumerate(results.items()):
        style = {"color": COLOURS[name]}
        panels["box"].boxplot(
            values[:, :, 0].T,
            positions=np.array(LEVELS) + 1.9 * (shift - 1.5),
            widths=1.5,
            manage_ticks=False,
            label=name,
            flierprops={"markersize": 3, "markeredgecolor": COLOURS[name]},
            **dict.fromkeys(("boxprops", "medianprops", "whiskerprops", "capprops"), style),
        )
        for place, what in enumerate(("output", "g", "u")):
            if what != "u" or name.startswith("blind"):
                panels[what].plot(LEVELS, np.median(values[:, :, place], axis=1), "o-", **style)
            panels[what].set(title=f"Median FIT of {what}", xlabel="levels p")
    panels["box"].set(title="FIT of the output, 100 simulated runs each", xlabel="levels p")
    panels["box"].set_ylim(bottom=0.69)
    panels["box"].legend(ncols=4, frameon=False, loc="lower left")

    run = paper_experiment(20)
    truths = {"g1": run.g, "u1": run.u, "y1": run.y_clean}
    for (key, truth), found in zip(truths.items(), ESTIMATORS["blind, default"](run), strict=True):
        panels[key].plot(truth, "--", color="#222222", linewidth=1, label="true")
        aligned = found * (found @ truth) / (found @ found)
        panels[key].plot(aligned, color=COLOURS["blind, default"], linewidth=1, label="default")
        panels[key].set(title=f"The first run at p = 20: {key[0]}", xlabel="sample")
    panels["g1"].legend(frameon=False)
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    runs = [[paper_experiment(p, seed) for seed in range(RUNS)] for p in LEVELS]
    results = {
        name: np.array([[scores(estimator, run) for run in group] for group in runs])
        for name, estimator in ESTIMATORS.items()
    }
    report(results)
    if sys.argv[1:]:
        draw(results, sys.argv[1])
