"""Logs when appliances start and stop, with the watts and the energy of each run.

    python examples/appliance_monitor.py                  a simulated fridge, at one sample a second
    python examples/appliance_monitor.py FILE [COLUMN]    a power meter's recording; COLUMN is --y

Nobody gives the switches. A stop ends the running load whose power is nearest to its step.
"""

import sys
from datetime import timedelta

import numpy as np

from online_bsi import OnlineBlindIdentifier
from online_bsi.adapters.files import FileError, read
from online_bsi.simulation import appliance

TOLERANCE = 0.25  # of a load's power, between its start and its stop


def monitor(watts, period):
    model, running, total = OnlineBlindIdentifier(detect=True), [], 0.0
    for block in np.array_split(watts, len(watts) // 60 + 1):  # as a meter would deliver them
        model.learn_many(block)
        for event in model.pop_events():
            line = f"{timedelta(seconds=round(event.index * period))!s:>9}"
            if event.step > 0:
                running = [*running[-20:], event]
                print(f"{line}  on  {event.step:7.0f} W")
                continue
            start = min(reversed(running), key=lambda on: abs(on.step + event.step), default=None)
            if start is None or abs(start.step + event.step) > TOLERANCE * start.step:
                print(f"{line}  off {-event.step:7.0f} W  with no start to match")
                continue
            running.remove(start)
            seconds = (event.index - start.index) * period
            energy = (start.step - event.step) / 2 * seconds / 3600
            total += energy
            print(
                f"{line}  off {-event.step:7.0f} W  after {seconds / 60:5.1f} min, {energy:.1f} Wh"
            )
    print(f"{total:.1f} Wh in matched runs")


def main(path=None, column=None):
    if path is None:
        print("A simulated fridge")
        return monitor(appliance(7200).y, 1.0)
    try:
        recording = read(path, y=column)
    except (OSError, FileError) as error:
        sys.exit(f"{error}\n\n{__doc__}")
    if recording.period is None:
        print("The file has no times, so its rows are taken to be a second apart")
    return monitor(recording.y, recording.period or 1.0)


if __name__ == "__main__":
    main(*sys.argv[1:3])
