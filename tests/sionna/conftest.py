"""These tests need PyTorch and Sionna, so they run only when their folder is asked for by name.

Then a missing package is an error, not a skip. `.ci/sionna` installs both and runs them.
"""

from pathlib import Path


def pytest_ignore_collect(config):
    here, start = Path(__file__).resolve().parent, config.invocation_params.dir
    asked = any(
        (start / arg.partition("::")[0]).resolve().is_relative_to(here) for arg in config.args
    )
    return None if asked else True
