"""Logs each run of an appliance, with its watts and its energy.

python examples/appliance_monitor.py                  a simulated fridge, at one sample a second
python examples/appliance_monitor.py FILE [COLUMN]    a power meter's recording; COLUMN is --y
"""

import sys

from online_bsi import disaggregate
from online_bsi.adapters.files import read
from online_bsi.simulation import appliance

if sys.argv[1:]:
    recording = read(sys.argv[1], y=sys.argv[2] if sys.argv[2:] else None)
    watts, period = recording.y, recording.period or sys.exit("The file needs a time column.")
else:
    print("A simulated fridge")
    watts, period = appliance(7200).y, 1.0

result = disaggregate(watts)
for run in result.runs:
    start, minutes = run.start * period / 60, (run.end - run.start) * period / 60
    print(f"{start:7.1f} min  {run.load:8}{run.size:6.0f} W for {minutes:5.1f} min")
for name, load in result.loads.items():
    print(f"{name}: {load.total * period / 3600:.1f} Wh")
