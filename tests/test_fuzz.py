"""Damaged tables and result files are read or refused, in a process with little memory and time."""

import io
import json
import random
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import pytfocs as pt
from pytfocs.io.guards import FileError, Limits
from pytfocs.io.tables import Dialect, read_table

RESULT = Path(__file__).parent / "data" / "result-v1.npz"
TABLES = ['T\r\n\r\nn,a,b\r\n"x, y",1.5,2\r\nz,NA,1e3\r\n', "a;b\n1,5;2i\n3;4\n", "1 2\t3\n4 5 6\n"]
ODD_VALUES = [None, True, -1, 1e308, 10**400, "", "x.0.U", "outline", [], {}, {"float": "nan"}]
ODD_VALUES += [{"array": "dual"}, {"scalar": "dual"}, {"blocks": []}, {"factored": {}}, [[]] * 3]
ROOM, SECONDS = 2**28, 60


def damaged(content, draw):
    content = bytearray(content)
    for _ in range(draw.randint(1, 4)):
        start = draw.randrange(len(content) + 1)
        span = slice(start, start + draw.choice([0, 1, 1, 2, 8, 100]))
        repeats = draw.choice([2, 3000])
        content[span] = draw.choice([b"", draw.randbytes(1), b"9" * 12, content[span] * repeats])
    return bytes(content)


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def damaged_result(draw):
    """Most damage is done inside the members, or the archive's checksums would catch it all."""
    if draw.random() < 0.3:
        return damaged(RESULT.read_bytes(), draw)
    with zipfile.ZipFile(RESULT) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    if draw.random() < 0.5:
        name = draw.choice(sorted(members))
        members[name] = damaged(members[name], draw)
    else:
        outline = json.loads(np.load(io.BytesIO(members["outline.npy"])).tobytes())
        node, key = draw.choice(list(places(outline)))
        node[key] = draw.choice(ODD_VALUES)
        np.save(stream := io.BytesIO(), np.frombuffer(json.dumps(outline).encode(), np.uint8))
        members["outline.npy"] = stream.getvalue()
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def damaged_table(draw):
    return damaged(draw.choice(TABLES).encode(draw.choice(["utf-8", "utf-8", "utf-16"])), draw)


READERS = {
    "result": (damaged_result, lambda path: str(pt.load(path))),
    "table": (damaged_table, lambda path: read_table(path, Dialect(), Limits())),
}


def fuzz(reader, path, count):
    """Print how many files were read, and how many refused."""
    import resource

    (make, read), draw, refused = READERS[reader], random.Random(0), 0
    used = resource.getpagesize() * int(Path("/proc/self/statm").read_text().split()[0])
    resource.setrlimit(resource.RLIMIT_AS, (used + ROOM, used + ROOM))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))
    for _ in range(count):
        path.write_bytes(make(draw))
        try:
            read(path)
        except FileError as error:
            assert path.name in str(error)
            assert not isinstance(error.__cause__, MemoryError)
            refused += 1
    print(count - refused, refused)


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are set through Linux's /proc")
@pytest.mark.parametrize("reader", READERS)
def test_damaged_files_are_read_or_refused(reader, tmp_path):
    command = [sys.executable, __file__, reader, tmp_path / "damaged", "1500"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert min(map(int, done.stdout.split())) > 30  # or the damage would be testing little


if __name__ == "__main__":
    fuzz(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
