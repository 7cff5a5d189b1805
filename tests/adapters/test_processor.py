"""On a processor without AVX2, a command says what to install before polars can die."""

import platform
import subprocess
import sys

import pytest

# polars' own check runs, and is told that the processor has no extension at all.
OLD_PROCESSOR = """
import importlib.util as util, sys
folder = util.find_spec("polars").submodule_search_locations[0]
spec = util.spec_from_file_location("polars._cpu_check", folder + "/_cpu_check.py")
check = sys.modules[spec.name] = util.module_from_spec(spec)
spec.loader.exec_module(check)
read = check._read_cpu_flags
check._read_cpu_flags = lambda: dict.fromkeys(read(), False)
from online_bsi.adapters.cli.app import main
main()
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86-64 has AVX2 to lack")
@pytest.mark.parametrize("command", ["fit", "loads", "replay"])
def test_a_command_that_reads_a_file_says_what_to_install(command):
    done = subprocess.run(
        [sys.executable, "-c", OLD_PROCESSOR, command, "-"],
        input="t,y\n0,1\n",
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 1
    assert done.stderr.startswith("error: this processor lacks")
    assert done.stderr.endswith("pip install 'polars[rtcompat]'\n")
