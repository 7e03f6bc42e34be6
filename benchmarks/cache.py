"""True solutions and peers' settings on disk, keyed by the instance. Times are never stored."""

import functools
import hashlib
import io
import json
import os
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent / ".cache"


def digest(*parts):
    """A key for arrays, numbers and strings, blind to rounding that varies with BLAS threads."""
    total = hashlib.sha256()
    for part in parts:
        total.update(part.encode() if isinstance(part, str) else np.complex64(part).tobytes())
    return total.hexdigest()[:20]


def write_atomically(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_bytes(content)
    draft.replace(path)


def cached_truth(key, compute):
    """A function that returns the array `compute()`, which runs at most once for each key."""

    @functools.cache
    def truth():
        path = FOLDER / f"truth-{key}.npy"
        if not path.exists():
            buffer = io.BytesIO()
            np.save(buffer, compute())
            write_atomically(path, buffer.getvalue())
        return np.load(path)

    return truth


def cached_setting(key, compute):
    path = FOLDER / f"setting-{key}.json"
    if not path.exists():
        write_atomically(path, json.dumps(compute()).encode())
    return json.loads(path.read_text())
