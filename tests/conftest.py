import signal
from pathlib import Path

import numpy as np
import pytest

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"


@pytest.fixture(autouse=True, scope="session")
def interruptible():
    """A run that a shell started in the background inherits an ignored SIGINT."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def reference():
    """Loads a stored problem of MATLAB's TFOCS by name, with its scalars as numbers."""

    def load(name):
        path = REFERENCE / f"{name}.npz"
        if not path.exists():
            pytest.skip(f"the reference problem {name} is not in ../shared/reference")
        with np.load(path, allow_pickle=False) as stored:
            return {key: value if value.ndim else value.item() for key, value in stored.items()}

    return load
