"""Binary array formats, Matrix Market, size limits and safe outputs."""

import gzip
import io
import struct
import sys
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from pytfocs.io import arrays
from pytfocs.io.atomic import replacing
from pytfocs.io.guards import FileError, Limits
from pytfocs.io.tables import Dialect

M = np.array([[1.5, 0, -2], [0, 4, 0.1]])
MARKET = "%%MatrixMarket matrix coordinate real general\n"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, **limits):
    value = arrays.read_array(arrays.Source.parse(str(name)), Dialect(), Limits(**limits))[0]
    return value.toarray() if scipy.sparse.issparse(value) else value


def v73(fill):
    """A file laid out as MATLAB does it: a text heading, then HDF5."""
    with h5py.File("v73.mat", "w", userblock_size=512) as file:
        fill(file)
    with open("v73.mat", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def classed(node, kind="double"):
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


@pytest.mark.parametrize("suffix", arrays.SUFFIXES)
@pytest.mark.parametrize("value", [M / 3, M + 1j / 3 * M[::-1], M[0] * 1e-300])
def test_what_is_written_reads_back_exactly(suffix, value, tmp_path):
    path = tmp_path / f"a:b{suffix.upper()}"
    arrays.write_array(path, value)
    assert_array_equal(read(path).reshape(value.shape), value)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse_npz(layout):
    scipy.sparse.save_npz("a.npz", scipy.sparse.coo_array(M).asformat(layout))
    assert_array_equal(read("a.npz"), M)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_matlab_variables(options):
    held = {"A": M * 1j, "S": scipy.sparse.csc_array(M), "n": np.uint8([[200, 3]]), "s": "text"}
    scipy.io.savemat("a.mat", held, **options)
    assert_array_equal(read("a.mat:A"), M * 1j)
    assert_array_equal(read("a.mat:S"), M)
    assert_array_equal(-read("a.mat:n"), [[-200, -3]])
    for name, words in [("", "Pick one"), (":B", "holds A, S"), (":s", "text"), (":A.b", "struct")]:
        with pytest.raises(FileError, match=words):
            read("a.mat" + name)


def test_matlab_struct_fields():
    scipy.io.savemat("a.mat", {"P": {"A": scipy.sparse.csc_array(M), "in": {"y": M}, "t": "x"}})
    assert_array_equal(read("a.mat:P.A"), M)
    assert_array_equal(read("a.mat:P.in.y"), M)
    with pytest.raises(FileError, match=r"holds P\.A, P\.in"):
        read("a.mat")


def test_matlab_v73(monkeypatch):
    def fill(file):
        pairs = np.rec.fromarrays([M.T, -M.T], names="real,imag")
        classed(file.create_dataset("P/Z", data=pairs))
        classed(file.create_dataset("s", data=np.uint16([[104]])), "char")
        sparse, group = scipy.sparse.csc_array(M), classed(file.create_group("S"))
        group.attrs["MATLAB_sparse"] = np.uint64(2)
        group.update(data=sparse.data, ir=np.uint64(sparse.indices), jc=np.uint64(sparse.indptr))
        file["plain"] = M
        file["link"] = h5py.ExternalLink("other.h5", "/A")

    v73(fill)
    assert_array_equal(read("v73.mat:P.Z"), M - 1j * M)
    assert_array_equal(read("v73.mat:S"), M)
    assert_array_equal(read("v73.mat:plain"), M)
    for name, words in [("s", "class char"), ("link", "links elsewhere")]:
        with pytest.raises(FileError, match=words):
            read(f"v73.mat:{name}")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(FileError, match=r"pytfocs\[hdf5\]"):
        read("v73.mat:S")


def test_matrix_market_as_people_save_it(tmp_path):
    text = MARKET.replace("general", "symmetric") + "% é\n\n2 2 2\n 1 1 +1.5D0\n\n2 1 -2"
    for data in (text.replace("\n", "\r\n").encode("utf-16"), gzip.compress(text.encode())):
        (tmp_path / "a.mtx.gz").write_bytes(data)
        assert_array_equal(read("a.mtx.gz"), [[1.5, -2], [-2, 0]])
    for body, words in [("1 1 1,5", "line 3"), ("1 1 1 2", "line 3"), ("3 1 1", "damaged")]:
        (tmp_path / "a.mtx").write_text(f"{MARKET}2 2 1\n{body}")
        with pytest.raises(FileError, match=words):
            read("a.mtx")


def npy_heading(shape):
    stream = io.BytesIO()
    heading = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, heading)
    return stream.getvalue()


def test_declared_sizes_are_refused_before_allocation(tmp_path):
    side = 10**6
    (tmp_path / "a.npy").write_bytes(npy_heading((side, side)))
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.write("a.npy")
    scipy.sparse.save_npz("s.npz", scipy.sparse.coo_array((side**2, 2)))
    (tmp_path / "s.mtx").write_text(f"{MARKET}9 9 {side**2}\n1 1 1\n")
    (tmp_path / "a.mtx").write_text(MARKET.replace("coordinate", "array") + f"{side} {side}\n1\n")
    small, large = struct.pack("<2i", 2, 3), struct.pack("<2i", side, side)
    for name, version in [("v4.mat", "4"), ("v5.mat", "5")]:
        scipy.io.savemat(name, {"A": M}, format=version)
        (tmp_path / name).write_bytes(data := (tmp_path / name).read_bytes().replace(small, large))
    packed = zlib.compress(data[128:])
    (tmp_path / "v7.mat").write_bytes(data[:128] + struct.pack("<2I", 15, len(packed)) + packed)
    v73(lambda file: classed(file.create_dataset("A", (side, side), float, chunks=(9, 9))))

    tracemalloc.start()
    try:
        for path in tmp_path.iterdir():
            with pytest.raises(FileError, match=r"past the limit of 8 GB.*--max-size"):
                read(path)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_the_limit_is_adjustable_and_covers_compression_and_structs(tmp_path):
    zeros = np.zeros((100, 100))
    np.savez_compressed("a.npz", zeros)
    scipy.io.savemat("a.mat", {"P": {"A": zeros.astype(np.uint8)}}, do_compression=True)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0.00000\n" * 10_000))
    for path in tmp_path.iterdir():
        assert read(path, size=1e5).size == 10_000
        with pytest.raises(FileError, match="limit of 50 kB"):
            read(path, size=5e4)


def test_pickles_and_wild_indices_are_refused():
    np.save("a.npy", np.array([{}]))
    np.savez("a.npz", np.array([{}]))
    np.savez("s.npz", format="csr", shape=[1, 2], data=[1.0], indices=[10**6], indptr=[0, 1])
    for name, words in [("a.npy", "unpickled"), ("a.npz", "unpickled"), ("s.npz", "damaged")]:
        with pytest.raises(FileError, match=words):
            read(name)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat"])
def test_a_file_cut_short_is_refused(suffix, tmp_path):
    arrays.write_array(path := tmp_path / f"a{suffix}", M)
    data = path.read_bytes()
    for length in range(1, len(data), 7):
        path.write_bytes(data[:length])
        with pytest.raises(FileError):
            read(path)


def test_an_output_is_replaced_whole_and_keeps_its_link_and_mode(tmp_path):
    old, link = tmp_path / "old.csv", tmp_path / "link.csv"
    old.write_text("old")
    old.chmod(0o600)
    link.symlink_to(old)
    with pytest.raises(KeyboardInterrupt), replacing(link) as draft:
        draft.write_text("partial")
        raise KeyboardInterrupt
    assert old.read_text() == "old" and len(list(tmp_path.iterdir())) == 2
    arrays.write_array(link, np.ones(1))
    assert old.read_text() == "1.0\n" and link.is_symlink() and old.stat().st_mode & 0o777 == 0o600
