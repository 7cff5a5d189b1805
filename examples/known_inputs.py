"""Writes the simulated files of docs/known-inputs.md, and draws its loop and its preheating.

python examples/known_inputs.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from online_bsi import OnlineBlindIdentifier, identify
from online_bsi.simulation import heated_room, oven


def save_table(path, period, y, inputs):
    table = np.column_stack((period * np.arange(len(y)), y, *inputs.values()))
    header = ",".join(("time (s)", "temperature (°C)", *inputs))
    np.savetxt(path, table, "%.8g", ",", header=header, comments="", encoding="utf-8")


def draw_loop(path, plant):
    """Closes a PI loop with the suggested settings around the true simulated oven."""
    kp, ti = identify(plant.y, known_inputs=plant.known_inputs).effects["power"].pi()
    g, length, start = plant.gains["power"] * plant.responses["power"], 400, 30
    rise, power, integral = np.zeros(length + len(g)), np.zeros(length), 0.0
    for t in range(start, length):
        error = 20 - rise[t - 1]
        integral += error / ti
        power[t] = kp * (error + integral)
        rise[t : t + len(g)] += power[t] * g
    figure = Figure(figsize=(8, 4), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    above.plot(94 + 20 * (np.arange(length) >= start), "k--", linewidth=1, label="setpoint")
    above.plot(94 + rise[:length], label="temperature")
    above.set(
        ylabel="°C", title=f"A simulated oven under PI control: Kp = {kp:.2f}, Ti = {ti:.0f} s"
    )
    above.legend(loc="lower right")
    below.plot(40 + power, color="C1")
    below.set(xlabel="time (s)", ylabel="power (%)")
    figure.savefig(path, dpi=90)
    print(f"The simulated loop overshoots by {max(rise.max() / 20 - 1, 0):.0%}.")


def draw_preheating(path, room):
    model, on = OnlineBlindIdentifier(known_inputs=["heater", "outdoor"]), {"heater": True}
    model.learn_many(room.y, known_inputs=room.known_inputs)
    wait, horizon = model.time_to(21.0, on), 36
    mean, std = (
        np.array(each(horizon, [on] * horizon)) for each in (model.forecast, model.forecast_std)
    )
    past, ahead = np.arange(-143, 1) / 12, np.arange(1, horizon + 1) / 12
    figure = Figure(figsize=(8, 3.5), layout="constrained")
    panel = figure.subplots()
    panel.plot(past, room.y[-144:], color="grey", label="measured")
    panel.plot(ahead, mean, label="forecast with the heater on")
    panel.fill_between(ahead, mean - 1.96 * std, mean + 1.96 * std, alpha=0.2, label="95% band")
    panel.axhline(21, color="k", linestyle="--", linewidth=1, label="target")
    panel.axvline(wait / 12, color="C1", linewidth=1, label=f"reached in {5 * wait} min")
    panel.set(
        xlabel="hours from now", ylabel="°C", title="A simulated room, at five in the morning"
    )
    panel.legend(loc="lower left")
    figure.savefig(path, dpi=90)
    print(f"The simulated room needs {5 * wait} minutes to reach 21 °C.")


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else ".")
    plant, room = oven(), heated_room(12 * (6 * 24 + 5))
    save_table(folder / "oven.csv", 1, plant.y, {"power (%)": plant.known_inputs["power"]})
    save_table(folder / "room.csv", 300, room.y, room.known_inputs)
    draw_loop(folder / "loop.png", plant)
    draw_preheating(folder / "preheating.png", room)
