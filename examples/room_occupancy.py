"""How many people are in a room, from its CO2 alone.

    python examples/room_occupancy.py                                    a simulated room
    python examples/room_occupancy.py FILE COLUMN INDEX=PEOPLE INDEX=PEOPLE    a recording

Nobody gives the switches. Two head counts, each at a sample's index, turn ppm into people.
"""

import sys

import numpy as np

from online_bsi import OnlineBlindIdentifier
from online_bsi.adapters.files import FileError, read
from online_bsi.simulation import response

REPORT_EVERY = 100  # samples


def simulated_room():
    """One sample every 30 s. The air changes in half an hour, and a person adds 150 ppm."""
    people = np.repeat([0, 3, 1, 4, 0, 2, 5, 0], [230, 300, 210, 280, 320, 200, 290, 270])
    rise = np.convolve(150 * people, response([0.983, 0.6], length=800))[: len(people)]
    return 420 + rise + np.random.default_rng(0).normal(0, 4, len(people)), people


def count_people(co2, head_counts, truth=None):
    model = OnlineBlindIdentifier(detect=True)
    model.calibrate(head_counts)
    print("sample    ppm  heading for  people  status" + ("" if truth is None else "      true"))
    for i, ppm in enumerate(co2):
        model.learn_one(ppm)
        if (i + 1) % REPORT_EVERY == 0 and model.level is not None:
            people = "?" if model.calibrated_level is None else f"{model.calibrated_level:z.1f}"
            line = f"{i:6} {ppm:6.0f} {model.level:12.0f} {people:>7}  {model.status:11}"
            print(line + ("" if truth is None else f"{truth[i]:5}"))


def main(arguments):
    if not arguments:
        print("A simulated room, empty at sample 100 and with three people at 400")
        co2, people = simulated_room()
        return count_people(co2, {100: 0, 400: 3}, people)
    try:
        path, column, *counts = arguments
        head_counts = {int(i): float(people) for i, people in (c.split("=") for c in counts)}
        co2 = read(path, y=column).y
    except (OSError, FileError) as error:
        sys.exit(f"{error}\n\n{__doc__}")
    except ValueError:
        sys.exit(__doc__)
    return count_people(co2, head_counts)


if __name__ == "__main__":
    main(sys.argv[1:])
