"""river's own evaluation of a pipeline with and without the level, and of three forecasters.

    python examples/river_pipeline.py               a simulated sensor
    python examples/river_pipeline.py FILE.csv ...  recordings with the columns y and u

`u` is the true input. It is the pipeline's target, as a reference instrument would be. The
identifier sees only when it changes.
"""

import sys
from pathlib import Path

import numpy as np
from river import compose, evaluate, linear_model, metrics, optim, preprocessing, time_series
from river.time_series.base import Forecaster

from online_bsi.adapters.files import FileError, read
from online_bsi.adapters.river import BlindForecaster, InputLevel
from online_bsi.simulation import reference_feed

HORIZON = 10


class LastValue(Forecaster):
    last = 0.0

    def learn_one(self, y, x=None):
        self.last = y

    def forecast(self, horizon, xs=None):
        return [self.last] * horizon


def snarimax():
    """At river's default learning rate, ten times this, it diverges on some real sensors."""
    regression = linear_model.LinearRegression(optim.SGD(0.001), intercept_lr=0.001)
    return time_series.SNARIMAX(10, 1, 0, regressor=preprocessing.StandardScaler() | regression)


def input_errors(y, u):
    """The mean absolute error in predicting u: from y alone, and from y and the level."""
    dataset = [
        ({"i": i, "y": y[i], "switch": i > 0 and u[i] != u[i - 1]}, u[i]) for i in range(len(y))
    ]
    for features in (compose.Select("y"), compose.Select("y") + InputLevel(on="y")):
        regression = preprocessing.TargetStandardScaler(linear_model.BayesianLinearRegression())
        model = features | preprocessing.StandardScaler() | regression
        yield evaluate.progressive_val_score(dataset, model, metrics.MAE()).get()


def forecast_errors(y, u):
    """The mean absolute error of each forecaster, over the horizon."""
    dataset = [({"switch": i > 0 and u[i] != u[i - 1]}, y[i]) for i in range(len(y))]
    for model in (LastValue(), snarimax(), BlindForecaster()):
        errors = evaluate.evaluate(dataset, model, metrics.MAE(), HORIZON).get()
        yield sum(errors) / HORIZON


def y_and_u(path):
    """By row, and without the rows that lack either: river's own models take no missing value."""
    try:
        columns = np.array([read(path, y=name, time="none").y for name in ("y", "u")])
    except (OSError, FileError) as error:
        sys.exit(f"{error}\n\n{__doc__}")
    return columns[:, ~np.isnan(columns).any(axis=0)].tolist()


def main(paths):
    feed = reference_feed(4000)
    data = {path.stem: y_and_u(path) for path in paths} or {
        "simulated": (feed.y.tolist(), feed.u.tolist())
    }
    print(f"{'Mean absolute error':20}{'of the input':>24}{f'of y, {HORIZON} steps on':>36}")
    headings = ("from y", "with level", "last value", "SNARIMAX", "blind")
    print(" " * 20 + "".join(f"{heading:>12}" for heading in headings))
    for name, (y, u) in data.items():
        errors = [*input_errors(y, u), *forecast_errors(y, u)]
        print(f"{name:20}" + "".join(f"{error:12.3g}" for error in errors))


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
