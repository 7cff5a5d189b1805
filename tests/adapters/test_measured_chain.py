"""A measured recording, replayed through the daemon."""

from online_bsi.adapters.cli.demonstration import run_chain
from online_bsi.adapters.files.recording import Recording
from online_bsi.scores import fit_score
from tests.core.support import recording


def test_a_respirometers_pump_is_recovered_live():
    y, u, switches = recording("respirometer_guppy")
    levels, half = run_chain(Recording(y, tuple(switches)), lambda _: None).levels, len(y) // 2
    assert fit_score(levels[half:], u[half:], "affine") >= 0.8
