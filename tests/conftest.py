"""Fixtures for what a machine may lack: the shared corpus and tshark."""

import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("seeded")

# A shell's background job ignores SIGINT, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_make_parametrize_id(val, argname):
    """Octets and paths stay out of test ids. They may hold a time stamp, and xdist's workers must agree on ids."""
    if isinstance(val, bytes):
        return argname
    return val.name if isinstance(val, Path) else None


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """The tests leave the user's cache alone."""
    os.environ["TCDISSECT_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def shared():
    """The folder that holds corpus/ and spec/, beside the checkout."""
    if not (SHARED / "corpus").is_dir():
        pytest.skip("the corpus in ../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def tshark():
    """The path of tshark."""
    return shutil.which("tshark") or pytest.skip("tshark is not installed")
