"""Other columns and series, put on the samples' grid."""

import numpy as np
import pytest

from online_bsi.adapters import files

from .support import read

WIDE = """t,temp,outdoor (°C),pump,mode,solar [kW]
0,20.0,,off,,0.5
10,20.1,3.5,,Heat,
20,20.2,,ON,heat,
30,20.3,,,unavailable,1.5
50,20.5,4.0,off,off,
"""


@pytest.fixture
def wide(tmp_path):
    (tmp_path / "wide.csv").write_text(WIDE, encoding="utf-8")
    return tmp_path / "wide.csv"


def test_each_value_holds_until_the_next(wide):
    inputs = files.read(wide, y="temp", known_inputs=["outdoor", "pump", "mode", "solar"]).inputs
    assert list(inputs) == ["outdoor (°C)", "pump", "mode", "solar [kW]"]
    outdoor, pump, mode, solar = inputs.values()
    np.testing.assert_equal(outdoor.values, [np.nan, 3.5, 3.5, 3.5, 3.5, 4.0])
    assert pump.values.tolist() == [0, 0, 1, 1, 1, 0]
    assert mode.values.tolist() == [None, "Heat", "Heat", "Heat", "Heat", "off"]
    assert [each.unit for each in inputs.values()] == ["°C", None, None, "kW"]
    assert solar.values.dtype == pump.values.dtype == float


def test_a_value_from_before_since_still_holds(wide):
    inputs = files.read(wide, y="temp", since="20", period=10, known_inputs=["solar"]).inputs
    assert inputs["solar [kW]"].values.tolist() == [0.5, 1.5, 1.5, 1.5]


def test_a_series_of_a_long_file_is_an_input(tmp_path):
    rows = [f"sensor.room,{20 + k},{60 * k}" for k in range(5)]
    rows += ["sensor.valve,40,30", "sensor.valve,70,180"]
    (path := tmp_path / "long.csv").write_text("\n".join(["entity_id,state,time", *rows]))
    recording = files.read(path, y="sensor.room", since="60", known_inputs=["sensor.valve"])
    assert recording.inputs["sensor.valve"].values.tolist() == [40, 40, 70, 70]


@pytest.mark.parametrize(("high", "suggested"), [(1, False), (60, True)])
def test_switches_from_a_column_of_values_suggest_a_known_input(high, suggested):
    text = "y,power\n" + "".join(f"{k},{high * (k // 5 % 2)}\n" for k in range(15))
    assert ("--known-input" in read(text, y="y", switch_on="power")[1]) == suggested
