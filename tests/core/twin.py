"""The state-space model as plain dense matrices, under a textbook Kalman filter.

No level is ever dropped, and each is copied as it begins. So the last belief about the copies is
the smoother's answer.
"""

import numpy as np

from online_bsi.filtering.model import CLASS, JUMP, NOVEL, RESTART, SETTLED, SPIKE

S, SLOPE, LAG, SOURCE, D = range(5)


class Twin:
    def __init__(self, model, y, path):
        self.model, self.classes = model, len(model.levels.class_variances)
        self.size = 5 + self.classes + 3 * np.count_nonzero(path & (CLASS | JUMP)) + 3
        self.unit, self.used = np.eye(self.size), 5 + self.classes
        self.mean, self.P = np.zeros(self.size), np.zeros((self.size, self.size))
        means = slice(5, self.used)
        shared = np.eye(self.classes) + (self.classes > 1)
        self.P[means, means] = model.levels.mean_variance * shared
        self.levels, self.copies, self.h = [(self.new_state(), -np.inf)], [], 1.0
        self.errors = np.array(
            [self.sample(*each) for each in zip(y, path, range(len(y)), strict=True)]
        )

    def new_state(self):
        self.used += 1
        return self.used - 1

    def transform(self, rows):
        T = self.unit.copy()
        for state, row in rows.items():
            T[state] = row
        self.mean, self.P = T @ self.mean, T @ self.P @ T.T

    def disturb(self, direction, variance):
        self.P += variance * np.outer(direction, direction)

    def restart(self):
        poles, noise, e, level = self.model.poles, self.model.noise, self.unit, self.new_state()
        self.transform(dict.fromkeys(range(5), 0.0))
        self.levels, unsettled = [(level, -np.inf)], noise.unsettled * self.model.levels.variance
        self.disturb(e[S] + e[LAG] + e[level], 4.0)
        self.disturb(e[level], unsettled)
        self.disturb(e[LAG], noise.unsettled)
        steepest = poles.stiffness**2 / (poles.stiffness + (1 - poles.inertia) ** 2)
        self.disturb(e[SLOPE], unsettled * steepest)
        a, b = noise.persistence, noise.smoothing
        A, noise_in = np.array([[a, 0], [(1 - b) * a, b]]), np.array([1, 1 - b])
        Q = noise.disturbance * (1 - a * a) * np.outer(noise_in, noise_in)
        self.P[3:5, 3:5] = np.linalg.solve(np.eye(4) - np.kron(A, A), Q.ravel()).reshape(2, 2)

    def switch(self, move, t):
        process, e, kind = self.model.levels, self.unit, (move & CLASS) - 1
        class_mean, old, new = 5 + kind, self.levels[-1][0], self.new_state()
        if move & NOVEL:
            self.transform({class_mean: e[old]})
        self.transform({new: e[class_mean] + process.correlation * (e[old] - e[class_mean])})
        self.disturb(e[new] + process.drift * e[class_mean], process.class_variances[kind])
        if move & NOVEL:
            self.disturb(e[new] + e[class_mean], process.variance)
        if move & SETTLED:
            self.transform({S: e[new], SLOPE: 0.0, LAG: e[new], old: e[new]})
        self.levels.append((new, t))
        self.h += self.model.noise.at_switch

    def forcing(self, t):
        taps = np.diff(self.model.tap_sums, prepend=0.0)
        held = [next(x for x, at in self.levels[::-1] if at <= t - k) for k in range(len(taps))]
        return taps @ self.unit[held]

    def sample(self, y, move, t):
        poles, noise, e = self.model.poles, self.model.noise, self.unit
        if move & RESTART:
            self.restart()
        if move & CLASS:
            self.switch(move, t)
        w = self.forcing(t)
        power = self.h * noise.input + noise.transient * ((w - e[S]) @ self.mean) ** 2
        slope = poles.inertia * e[SLOPE] + poles.stiffness * (w - e[S])
        source = noise.persistence * e[SOURCE]
        self.transform(
            {
                S: e[S] + slope,
                SLOPE: slope,
                LAG: e[LAG] + poles.lag_rate * (w - e[LAG]),
                SOURCE: source,
                D: noise.smoothing * e[D] + (1 - noise.smoothing) * source,
            }
        )
        self.disturb(poles.stiffness * (e[S] + e[SLOPE]) + poles.lag_rate * e[LAG], power)
        fresh = self.h * noise.disturbance * (1 - noise.persistence**2)
        self.disturb(e[SOURCE] + (1 - noise.smoothing) * e[D], fresh)

        C = poles.direct * w + poles.lag_share * e[LAG] + e[D]
        C += (1 - poles.direct - poles.lag_share) * e[S]
        white, error = noise.rounding + self.h * noise.sensor, y - C @ self.mean
        if move & JUMP:
            moved = [S, LAG, *range(5, 5 + self.classes), *(x for x, _ in self.levels)]
            self.disturb(e[moved].sum(axis=0), C @ self.P @ C + white + error**2)
        if move & (CLASS | JUMP):
            self.copies.append(self.new_state())
            self.transform({self.copies[-1]: e[self.levels[-1][0]]})
        variance = C @ self.P @ C + white
        if np.isnan(y):
            return 0.0, 1.0
        if move & SPIKE:
            return error, 2 * variance + error**2
        gain = self.P @ C / variance
        self.mean, self.P = self.mean + gain * error, self.P - variance * np.outer(gain, gain)
        self.h = 0.05 + 0.95 * self.h * (1 + noise.reaction * (min(error**2 / variance, 16) - 1))
        return error, variance
