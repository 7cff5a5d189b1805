"""Known inputs in `identify`, on simulated plants."""

import numpy as np
import pytest
from scipy import signal

from online_bsi import identify
from online_bsi.known.responses import LAG_TIMES, LAGS, START, WIDTH, Responses
from online_bsi.simulation import heated_room, oven, random_plant


def lag(v, time):
    pole = np.exp(-1 / time)
    return signal.lfilter([1 - pole], [1, -pole], v - v[0]) + v[0]


def relay(rng, length, shortest=40, longest=160):
    lengths = rng.integers(shortest, longest, length // shortest + 1)
    return np.repeat(np.arange(len(lengths)) % 2.0, lengths)[:length]


def rise_time(g):
    steps = np.append(0.0, g.cumsum())
    return np.interp(0.632, steps, np.arange(len(steps)))


@pytest.fixture
def responses():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1, WIDTH))
    values[0, :3] = np.log(12.0), np.log(0.16), 2.25
    return Responses(np.array([[0, -1, -1]]), np.array([0.5]), values), rng.normal(size=(300, 1))


def test_a_part_is_a_delay_and_then_the_lags_in_its_formula(responses):
    responses, rows = responses
    values, v = responses.values[0], np.append(np.zeros(3), rows[:, 0] - 0.5)
    w = np.append(values[START], 0.75 * v[1:-2] + 0.25 * v[:-3])
    # A ringing of 0.16 splits the time into 0.8 and 0.2 of it.
    expected = values[3] * 2.2 * lag(lag(w, 9.6), 2.4)
    expected += values[LAGS] @ [lag(w, time) for time in LAG_TIMES]
    np.testing.assert_allclose(responses.parts(rows, 0, 300)[0], expected[1:], atol=1e-12)


def test_the_slopes_are_those_of_the_part(responses):
    responses, rows = responses
    nudged = responses.variants(np.zeros(WIDTH, int), responses.values + 1e-6 * np.eye(WIDTH))
    expected = (nudged.parts(rows, 5, 300) - responses.parts(rows, 5, 300)) / 1e-6
    np.testing.assert_allclose(responses.slopes(rows, 5)[0], expected, atol=1e-4)


def test_two_relays_and_a_measured_input_get_their_gains_and_times():
    gains, times, held = [], [], []
    for seed in range(100, 110):
        plant = random_plant(seed)
        estimate = identify(plant.y, known_inputs=plant.known_inputs)
        assert estimate.status == "ok"
        for name, effect in estimate.effects.items():
            gains.append(effect.gain / plant.gains[name])
            times.append(effect.dynamics.response_time / rise_time(plant.responses[name]))
            held.append(abs(effect.gain - plant.gains[name]) < 1.96 * effect.gain_std)
    assert np.mean(np.abs(np.array(gains) - 1) < 0.1) >= 0.9
    assert np.mean(np.abs(np.array(times) - 1) < 0.2) >= 0.9
    assert np.mean(held) >= 0.85


def test_a_thermostat_does_not_bias_the_heater():
    rooms = [heated_room(seed=seed) for seed in range(20, 25)]
    gains = [identify(r.y, known_inputs=r.known_inputs).effects["heater"].gain for r in rooms]
    assert np.mean(gains) == pytest.approx(22.0, rel=0.07)


def test_the_parts_and_the_hidden_input_add_up_to_the_fit():
    plant = random_plant(3, 1500)
    estimate = identify(plant.y, known_inputs=plant.known_inputs)
    parts = sum(effect.part for effect in estimate.effects.values())
    np.testing.assert_allclose(parts + estimate.u, estimate.y_fit, atol=1e-9)
    assert np.std(plant.y - estimate.y_fit) < 0.12
    largest = max(estimate.effects.values(), key=lambda effect: effect.part.var())
    np.testing.assert_allclose(estimate.g[:200], largest.g[:200])
    heater = estimate.effects["heater"]
    simulated = heater.gain * np.convolve(plant.known_inputs["heater"], heater.g)[:1500]
    assert np.abs(simulated - heater.part)[1000:].max() < 0.02 * heater.gain


def test_the_transfer_function_has_the_gain_and_the_pi_rule_closes_a_calm_loop():
    plant = oven()
    effect = identify(plant.y, known_inputs=plant.known_inputs).effects["power"]
    steps = signal.dstep(effect.transfer_function(0.5), n=900)[1][0].ravel()
    np.testing.assert_allclose(steps, 1.8 * plant.responses["power"].cumsum()[:900], atol=0.04)
    (kp, ti), g = effect.pi(), 1.8 * plant.responses["power"]
    y, integral = np.zeros(600 + len(g)), 0.0
    for t in range(1, 600):
        integral += (1 - y[t - 1]) / ti
        y[t : t + len(g)] += kp * (1 - y[t - 1] + integral) * g
    assert y[:600].max() < 1.05
    assert np.abs(y[200:600] - 1).max() < 0.03
    assert effect.pi(60.0) == pytest.approx((kp, 60 * ti))


def test_a_tank_that_never_settles_has_a_rate():
    rng = np.random.default_rng(1)
    pump, valve = relay(rng, 2000), relay(rng, 2000)
    y = np.cumsum(0.02 * pump - 0.012 * valve - 0.003) + rng.normal(0, 0.02, 2000)
    estimate = identify(y, known_inputs={"pump": pump, "valve": valve})
    assert estimate.effects["pump"].rate == pytest.approx(0.02, rel=0.1)
    assert estimate.effects["valve"].rate == pytest.approx(-0.012, rel=0.1)
    assert estimate.extrapolated


def test_one_step_is_enough():
    v = np.repeat([0.0, 50.0], [20, 400])
    y = 21 + 0.7 * lag(v, 60) + np.random.default_rng(2).normal(0, 0.1, len(v))
    assert identify(y, known_inputs={"v": v}).effects["v"].gain == pytest.approx(0.7, rel=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_inputs_that_show_nothing_say_why(seed):
    rng = np.random.default_rng(seed)
    heater, burner, lamp = (relay(rng, 1500) for _ in range(3))
    y = 5 * lag(heater, 30) + 3 * lag(burner, 15) + rng.normal(0, 0.1, 1500)
    given = {"heater": heater, "lamp": lamp, "door": np.ones(1500), "blank": [None] * 1500}
    effects = identify(y, known_inputs=given | {"burner": burner, "pump": 1 - burner}).effects
    assert [name for name, effect in effects.items() if effect.shows] == ["heater"]
    assert effects["heater"].gain == pytest.approx(5, rel=0.05)
    assert "from zero" in effects["lamp"].reason
    assert "not changed" in effects["door"].reason
    assert "not changed" in effects["blank"].reason
    assert "moves with pump" in effects["burner"].reason
    assert effects["lamp"].dynamics is None
    with pytest.raises(ValueError, match="does not show"):
        effects["lamp"].transfer_function()


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (("heat", "Off", "cool"), {"mode=heat": 4, "mode=cool": -3}),
        (("heat", "fan", "cool"), {"mode=fan": -4, "mode=cool": -7}),
    ],
)
def test_words_are_measured_from_the_off_word_or_else_the_first(words, expected):
    rng = np.random.default_rng(0)
    codes = np.append(0, rng.integers(3, size=19)).repeat(80)
    y = 20 + lag(np.array([4.0, 0.0, -3.0])[codes], 15) + rng.normal(0, 0.1, len(codes))
    effects = identify(y, known_inputs={"mode": [words[code] for code in codes]}).effects
    assert {name: each.gain for name, each in effects.items()} == pytest.approx(expected, rel=0.03)


def test_a_missing_value_holds_and_a_data_frame_will_do():
    pandas = pytest.importorskip("pandas")
    plant = oven(600)
    power = plant.known_inputs["power"]
    sparse = np.where(np.diff(power, prepend=0.0) != 0, power, np.nan)
    expected = identify(plant.y, known_inputs=plant.known_inputs)
    assert identify(plant.y, known_inputs=pandas.DataFrame({"power": sparse})) == expected


@pytest.mark.parametrize(("of_y", "of_v"), [(1e-9, 1e12), (-1e20, 1e-6)])
def test_the_units_do_not_matter(of_y, of_v):
    plant = oven(600)
    power = plant.known_inputs["power"]
    plain = identify(plant.y, known_inputs={"v": power}).effects["v"]
    scaled = identify(of_y * plant.y, known_inputs={"v": of_v * (power + 1000)}).effects["v"]
    assert scaled.gain == pytest.approx(plain.gain * of_y / of_v, rel=0.01)


def test_spikes_and_gaps_do_not_move_a_gain():
    plant, rng = oven(), np.random.default_rng(0)
    y = plant.y + 500 * (rng.random(len(plant.y)) < 0.01)
    y[rng.random(len(y)) < 0.2], y[700:800] = np.nan, np.nan
    estimate = identify(y, known_inputs=plant.known_inputs)
    assert estimate.effects["power"].gain == pytest.approx(1.8, rel=0.02)


def room_with_a_window(length=2400):
    rng = np.random.default_rng(5)
    heater, window = relay(rng, length), np.zeros(length)
    window[905:1130], window[1750:1990] = 1.0, 1.0
    y = 18 + 5 * lag(heater, 30) - 3 * lag(window, 12) + rng.normal(0, 0.05, length)
    return y, heater, [905, 1130, 1750, 1990]


@pytest.mark.parametrize("marked", [False, True])
def test_an_opened_window_is_an_event_beside_the_known_heater(marked):
    y, heater, instants = room_with_a_window()
    how = {"switches": instants} if marked else {"detect": True}
    estimate = identify(y, known_inputs={"heater": heater}, **how)
    assert [event.index for event in estimate.events] == pytest.approx(instants, abs=3)
    assert [event.step for event in estimate.events] == pytest.approx([-3, 3, -3, 3], abs=0.2)
    assert estimate.effects["heater"].gain == pytest.approx(5, rel=0.03)
    assert estimate.dynamics.time_constant == pytest.approx(12, rel=0.2)
    assert estimate.u[[500, 1000]] == pytest.approx([18, 15], abs=0.2)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"known_inputs": [1.0] * 50}, TypeError, "a dict of name: values"),
        ({"known_inputs": {"v": [1.0] * 49}}, ValueError, "'v' has 49 values for 50"),
        ({"known_inputs": {"v": 1.0}}, TypeError, "a value for each sample"),
        ({"known_inputs": {"v": ["on", 2] * 25}}, TypeError, "mixes numbers and words"),
        ({"known_inputs": {"v": [*map(str, range(50))]}}, ValueError, "pass them as numbers"),
        ({"known_inputs": {f"v{k}": [0] * 50 for k in range(17)}}, ValueError, "at most 16"),
        ({"known_inputs": {"switch": [0] * 50}}, ValueError, "cannot be named 'switch'"),
        ({"known_inputs": {"v": [0] * 50}, "method": "paper"}, ValueError, "the paper's model"),
        ({"known_inputs": {"v": [0] * 50}, "basis": np.eye(50)}, ValueError, "not both"),
        ({"switches": [9], "detect": True}, ValueError, "detect finds the switches"),
    ],
)
def test_bad_input_names_its_cause(arguments, error, message):
    with pytest.raises(error, match=message):
        identify(np.arange(50.0), **arguments)


def test_sixteen_inputs_are_told_apart():
    rng = np.random.default_rng(0)
    inputs = {f"v{k}": relay(rng, 2000, 15, 90) for k in range(16)}
    gains = rng.uniform(1, 3, 16) * rng.choice([-1, 1], 16)
    y = sum(
        gain * lag(v, rng.uniform(3, 20)) for gain, v in zip(gains, inputs.values(), strict=True)
    )
    effects = identify(y + rng.normal(0, 0.05, 2000), known_inputs=inputs).effects
    assert [effect.gain for effect in effects.values()] == pytest.approx(gains, rel=0.1)
