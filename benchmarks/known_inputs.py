"""Known inputs: forecasts on measured recordings beside two baselines, and gains on simulated ones.

    python benchmarks/known_inputs.py [FOLDER] [forecasts] [decimated] [speed] [plants]

Each CSV file has the columns t, y and u, and perhaps other inputs. Every estimator is given them
all. From 150 moments of the second half, it forecasts one typical level ahead, with the inputs'
schedule known. Skill is 1 − RMSE / RMSE of "y stays as it is", and no less than −1.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from nfoursid.nfoursid import NFourSID
from padasip.filters import FilterRLS
from recordings import recordings
from scipy.linalg import solve_discrete_are
from scipy.signal import dlsim

from online_bsi import OnlineBlindIdentifier, identify
from online_bsi.preparation import prepare
from online_bsi.simulation import heated_room, random_plant

ARX_ORDER = 8
SHORTEST_DECIMATED = 600  # rows; a third of fewer is too little for the subspace model
STATES = 4  # of the subspace model
SUBSPACE_EVERY = 10  # moments; it is too slow to refit at each


class Trial:
    def __init__(self, rows):
        self.y, self.inputs = rows.y.to_numpy(), rows.drop(columns=["t", "y"]).ffill().bfill()
        self.features = self.inputs.to_dict("records")
        levels = np.diff(np.flatnonzero(np.diff(rows.u)))
        self.horizon = int(np.clip(np.median(levels), 10, 100))
        at = np.unique(np.linspace(len(rows) // 2, len(rows) - self.horizon - 1, 150).astype(int))
        self.origins = at[np.isfinite(self.y[at] + self.y[at + self.horizon])]
        self.truth = self.y[self.origins + self.horizon]
        # The baselines need standardised signals with no holes.
        filled = rows.y.interpolate(limit_direction="both").to_numpy()
        self.centre, self.scale = filled.mean(), filled.std()
        self.z = (filled - self.centre) / self.scale
        self.v = ((self.inputs - self.inputs.mean()) / (self.inputs.std() + 1e-12)).to_numpy()

    def skill(self, forecasts):
        unchanged = np.linalg.norm(self.y[self.origins] - self.truth)
        return max(1 - np.linalg.norm(forecasts - self.truth) / unchanged, -1.0)

    def ours(self):
        """Returns the skill, and the share of outcomes within the 95% band."""
        model, means, stds = OnlineBlindIdentifier(known_inputs=list(self.inputs)), [], []
        for origin in self.origins:
            for i in range(model.n_samples, origin + 1):
                model.learn_one(self.y[i], self.features[i])
            plan = self.features[origin + 1 : origin + 1 + self.horizon]
            means.append(model.forecast(self.horizon, plan)[-1])
            stds.append(model.forecast_std(self.horizon, plan)[-1] or np.nan)
        return self.skill(means), np.mean(np.abs(means - self.truth) <= 1.96 * np.array(stds))

    def arx(self):
        """Least squares on the whole past, refitted at every moment."""

        def regressors(z, t):
            recent = slice(t - ARX_ORDER, t)
            return np.concatenate((z[recent], self.v[1:][recent].ravel(), [1.0]))

        design, means = np.array([regressors(self.z, t) for t in range(ARX_ORDER, len(self.z))]), []
        for origin in self.origins:
            past, z = design[: origin + 1 - ARX_ORDER], self.z.copy()
            gram = past.T @ past + 1e-4 * np.eye(past.shape[1])
            weights = np.linalg.solve(gram, past.T @ z[ARX_ORDER : origin + 1])
            for t in range(origin + 1, origin + self.horizon + 1):
                z[t] = np.clip(regressors(z, t) @ weights, -20, 20)
            means.append(z[origin + self.horizon])
        return self.skill(self.centre + self.scale * np.array(means))

    def n4sid(self):
        """The package nfoursid's subspace model, with its Kalman filter."""
        signals, means = np.column_stack((self.z, self.v)), []
        for moment, origin in enumerate(self.origins):
            if moment % SUBSPACE_EVERY == 0:
                centres = signals[: origin + 1].mean(axis=0)
                model, states = subspace_model(signals - centres, origin + 1)
            planned = (signals - centres)[origin + 1 : origin + 1 + self.horizon, 1:]
            means.append(centres[0] + dlsim((*model, 1), planned, x0=states[origin + 1])[1][-1, 0])
        return self.skill(self.centre + self.scale * np.nan_to_num(means).clip(-20, 20))


def subspace_model(signals, end):
    """Fits the rows before `end`. Returns (A, B, C, D), and the predicted state at every row."""
    frame = pd.DataFrame(signals[:end]).rename(columns=str)
    method = NFourSID(frame, ["0"], list(frame.columns[1:]), num_block_rows=10)
    method.subspace_identification()
    model, covariance = method.system_identification(rank=STATES)
    a, b, c, d = model.a, model.b, model.c, model.d
    r, s, q = covariance[:1, :1] + 1e-10, covariance[1:, :1], covariance[1:, 1:]
    p = solve_discrete_are(a.T, c.T, (q + q.T) / 2 + 1e-10 * np.eye(len(q)), r, s=s)
    gain = (a @ p @ c.T + s) / (c @ p @ c.T + r)
    predictor = (a - gain @ c, np.hstack((gain, b - gain @ d)), c, np.hstack(([[0.0]], d)), 1)
    return (a, b, c, d), dlsim(predictor, signals)[2]


def forecasts(tables):
    rows = {}
    for name, table in tables.items():
        trial = Trial(table)
        rows[name] = (*trial.ours(), trial.arx(), trial.n4sid())
    scores = pd.DataFrame(rows, index=["skill", "within the band", "ARX", "N4SID"]).T
    print(pd.concat((scores, scores.agg(["mean", "median", "min"]))).round(2).to_string())
    print("mean skill:", scores.skill.mean().round(3))
    print("better than ARX:", (scores.skill > scores.ARX).sum(), "of", len(scores))


def decimated(tables):
    """The same, from every third row before the last tenth. No setting was chosen on these."""
    forecasts(
        {
            name: rows[1 : -len(rows) // 10 : 3].reset_index(drop=True)
            for name, rows in tables.items()
            if len(rows) >= SHORTEST_DECIMATED
        }
    )


def speed(tables):
    """Processor time for `learn_one` and `level`, beside RLS with 50 taps on the same samples."""
    ours = theirs = longest = count = 0
    for table in tables.values():
        trial = Trial(table)
        model = OnlineBlindIdentifier(known_inputs=list(trial.inputs))
        for y, x in zip(trial.y.tolist(), trial.features, strict=True):
            began = time.process_time()
            model.learn_one(y, x)
            _ = model.level
            took = time.process_time() - began
            ours, longest = ours + took, max(longest, took)
        rls, padded = FilterRLS(50, mu=0.999, w="zeros"), np.append(np.zeros(49), trial.v[:, 0])
        began = time.process_time()
        for t, z in enumerate(trial.z):
            rls.adapt(z, padded[t : t + 50])
        theirs, count = theirs + time.process_time() - began, count + len(trial.y)
    step = theirs / count
    print(
        f"{ours / theirs:.2f} × RLS ({1e6 * step:.0f} µs); the longest call, {longest / step:.0f}"
    )


def rise_time(g):
    steps = np.append(0.0, g.cumsum())
    return np.interp(0.632, steps, np.arange(len(steps)))


def plants():
    """Simulated plants, from seeds that no setting was chosen on."""
    for make, count in ((random_plant, 100), (lambda seed: heated_room(seed=seed), 30)):
        rows = []
        for plant in map(make, range(1000, 1000 + count)):
            for name, effect in identify(plant.y, known_inputs=plant.known_inputs).effects.items():
                gain, rise = plant.gains[name], rise_time(plant.responses[name])
                late = effect.dynamics.response_time / rise - 1 if effect.shows else np.inf
                rows.append((effect.gain / gain - 1, late, (effect.gain - gain) / effect.gain_std))
        errors = np.abs(rows)
        right = errors < [0.1, 0.2, 1.96]
        whole = right[:, :2].reshape(count, -1).all(axis=1).mean()
        print(f"{count} plants with {', '.join(plant.gains)}: all inputs are right in {whole:.0%}")
        print(
            "  gain within 10%, 63% time within 20%, gain's band holds:",
            right.mean(axis=0).round(2),
        )
        print("  worst errors of the gain and the time:", errors[:, :2].max(axis=0).round(2))


def main(arguments):
    prepare()
    sections = {each.__name__: each for each in (forecasts, decimated, speed)}
    folders = [each for each in arguments if each not in (*sections, "plants")]
    wanted = [each for each in arguments if each not in folders] or [*sections, "plants"]
    paths = recordings(Path(folders[0]), [], subfolders=True) if folders else []
    tables = {path.stem: pd.read_csv(path) for path in paths}
    for name in wanted:
        if name == "plants":
            plants()
        elif tables:
            sections[name](tables)


if __name__ == "__main__":
    main(sys.argv[1:])
