import contextlib
import gzip
import pickle
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmread, mmwrite, savemat

from oamp.io import matrix_market, numbers, read_array, write_array

pytestmark = pytest.mark.usefixtures("in_empty_folder")
REAL = np.array([[1.5, 0, -2], [0, 0.25, 7]])
COMPLEX = REAL + 1j * REAL[::-1]
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def same(actual, expected):
    assert sparse.issparse(actual) == sparse.issparse(expected)
    if sparse.issparse(actual):
        actual, expected = actual.toarray(), expected.toarray()
    np.testing.assert_array_equal(actual, expected, strict=True)


def test_npy_comes_in_native_byte_order():
    np.save("a.npy", np.asfortranarray(REAL).astype(">f4"))
    same(read_array(Path("a.npy")), REAL.astype("f4"))


def test_variables_are_listed_picked_and_preferred():
    np.savez("a:b.npz", A=REAL, y=np.ones(2), note="text")
    with pytest.raises(ValueError, match=r"holds A \(2x3\), y \(2\); pick one, as in a:b.npz:A"):
        read_array("a:b.npz")
    with pytest.raises(ValueError, match=r"no numeric array 'x', only A \(2x3\)"):
        read_array("a:b.npz:x", prefer="A")
    same(read_array("a:b.npz:A", prefer="y"), REAL)
    same(read_array("a:b.npz", prefer="A"), REAL)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse_npz(layout):
    sparse.save_npz("a.npz", sparse.coo_matrix(REAL).asformat(layout))
    same(read_array("a.npz"), sparse.csr_array(REAL))
    same(read_array("a.npz", dense=True), REAL)


def test_sparse_indices_are_checked():
    np.savez("a.npz", format="csr", shape=(1, 2), data=[1.0], indices=[10**8], indptr=[0, 1])
    with pytest.raises(ValueError, match="damaged"):
        read_array("a.npz", dense=True)


class Trap:
    def __reduce__(self):
        return open, ("unpickled", "w")


def test_nothing_is_unpickled():
    trap = np.array([Trap()])
    np.save("a.npy", trap)
    np.savez("b.npz", A=trap, y=REAL)
    np.savez("c.npz", format="csr", shape=(1, 1), data=trap, indices=[0], indptr=[0, 1])
    Path("d.npy").write_bytes(pickle.dumps(trap))
    for source in ("a.npy", "b.npz:A", "b.npz", "c.npz", "d.npy"):
        with pytest.raises(ValueError, match="pickle"):
            read_array(source, prefer="A")
    same(read_array("b.npz:y"), REAL)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
@pytest.mark.parametrize(
    "array", [REAL, COMPLEX, REAL.astype("f4"), sparse.csc_array(REAL), sparse.csc_array(COMPLEX)]
)
def test_matlab(options, array):
    savemat("a.mat", {"note": "text", "A": array}, **options)
    same(read_array("a.mat"), array)


def test_matlab_classes_and_structures():
    arrays = {"mask": REAL > 0, "s": sparse.csc_array(REAL > 0), "n": np.ones((2, 3, 4), "i2")}
    savemat("a.mat", {"cell": np.array([REAL, 1], object), "run": {"inner": arrays, "t": "text"}})
    for name, array in arrays.items():
        same(read_array(f"a.mat:run.inner.{name}"), array)


def test_matlab_big_endian_doubles_stored_as_bytes():
    body = struct.pack(">4I 2I2i HH4s HH4B", 6, 8, 6, 0, 5, 8, 2, 2, 1, 1, b"A", 4, 2, 1, 2, 3, 200)
    Path("a.mat").write_bytes(b" " * 124 + b"\1\0MI" + struct.pack(">II", 14, len(body)) + body)
    same(read_array("a.mat"), np.array([[1.0, 3], [2, 200]]))


@pytest.mark.parametrize(
    ("kind", "code", "dtype"),
    [(5, 2, "u1"), (5, 9, "u1"), (9, 9, "f8")],  # as SciPy, MATLAB and Octave write them
)
def test_stored_zeros_of_a_sparse_logical_stay_false(kind, code, dtype):
    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    parts = [(6, [kind | 0x200, 4], "i4"), (5, [2, 2], "i4"), (1, [ord("A")], "u1")]
    parts += [(5, [0, 1, 0, 1], "i4"), (5, [0, 2, 4], "i4"), (code, [1, 0, 1, 1], dtype)]
    body = b"".join(element(c, np.array(values, f"<{d}").tobytes()) for c, values, d in parts)
    Path("a.mat").write_bytes(b" " * 124 + b"\0\1IM" + element(14, body))
    same(read_array("a.mat", dense=True), np.array([[True, True], [False, True]]))


def test_matlab_4_from_a_vax_is_refused():
    Path("a.mat").write_bytes(struct.pack("<5i", 2000, 1, 1, 0, 2) + b"A\0" + bytes(8))
    with pytest.raises(ValueError, match="VAX"):
        read_array("a.mat")


def test_matlab_ascii():
    np.savetxt("a.mat", REAL)
    same(read_array("a.mat"), REAL)


def test_matlab_7_3():
    pairs = np.rec.fromarrays([COMPLEX.real.T, COMPLEX.imag.T], names="real,imag")
    columns = sparse.csc_array(REAL)
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        for name, data, kind in [
            ("run/A", REAL.T, b"double"),
            ("z", pairs, b"double"),
            ("mask", (REAL.T > 0).astype("u1"), b"logical"),
            ("note", np.ones((4, 1), "u2"), b"char"),
            ("#refs#/a", REAL, b"double"),
        ]:
            file.create_dataset(name, data=data).attrs["MATLAB_class"] = np.bytes_(kind)
        group = file.create_group("S")
        group.attrs.update(MATLAB_class=np.bytes_(b"double"), MATLAB_sparse=np.uint64(2))
        group.update(
            data=columns.data, ir=columns.indices.astype("u8"), jc=columns.indptr.astype("u8")
        )
    for name, array in {"run.A": REAL, "z": COMPLEX, "mask": REAL > 0, "S": columns}.items():
        same(read_array(f"a.mat:{name}"), array)
    with pytest.raises(
        ValueError, match=r"holds S \(2x3\), mask \(2x3\), run.A \(2x3\), z \(2x3\);"
    ):
        read_array("a.mat")


def test_plain_hdf5_is_not_transposed():
    with h5py.File("a.h5", "w") as file:
        file["scan/k"] = COMPLEX
    same(read_array("a.h5:scan/k"), COMPLEX)


def test_hdf5_links_and_absolute_paths():
    with h5py.File("b.h5", "w") as file:
        file["far"] = COMPLEX
    with h5py.File("a.h5", "w") as file:
        file["g/A"] = REAL
        file.update(hard=file["g/A"], soft=h5py.SoftLink("/g/A"), dangling=h5py.SoftLink("/no"))
        file["g/loop"] = h5py.SoftLink("/g")
    for name in ("", "g/A", "/g/A", "hard", "/soft"):
        same(read_array(f"a.h5:{name}"), REAL)
    with h5py.File("a.h5", "a") as file:
        file["outside"] = h5py.ExternalLink("b.h5", "/far")
    same(read_array("a.h5:outside"), COMPLEX)


def test_octave_hdf5():
    def save(group, name, kind, value):
        variable = group.create_group(name)
        variable.attrs["OCTAVE_NEW_FORMAT"], variable["type"] = np.uint8(1), np.bytes_(kind)
        if not isinstance(value, dict):
            return variable.create_dataset("value", data=value)
        variable.create_group("value").update(value)
        return variable["value"]

    S = sparse.csc_array(REAL)
    parts = {"data": S.data[:, None], "ridx": S.indices[:, None], "cidx": S.indptr[:, None]}
    with h5py.File("a.h5", "w") as file:
        save(save(file, "run", "scalar struct", {}), "A", "matrix", REAL.T)
        pairs = np.rec.fromarrays([COMPLEX.real.T, COMPLEX.imag.T], names="real,imag")
        save(file, "z", "complex matrix", pairs)
        save(file, "mask", "bool matrix", (REAL.T > 0).astype("u1"))
        save(file, "S", "sparse matrix", parts | {"nr": 2, "nc": 3, "nz": S.nnz})
        save(file, "note", "sq_string", np.ones((4, 1), "i1"))
        steps = np.array((0, 0.3, 0.1), [(part, "f8") for part in ("base", "limit", "increment")])
        save(file, "t", "double_range", steps).attrs["OCTAVE_RANGE_NELEM"] = 4
    expected = {"run.A": REAL, "run/value/A/value": REAL, "z": COMPLEX, "mask": REAL > 0, "S": S}
    for name, array in (expected | {"t": np.array([[0, 0.1, 0.2, 0.3]])}).items():
        same(read_array(f"a.h5:{name}"), array)
    with pytest.raises(ValueError, match="no numeric array 'note'"):
        read_array("a.h5:note")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("name", "start", "kind"),
    [
        ("a.rds", b"X\n\0\0\0\3\0\4\2\2", "R's .rds"),
        ("a.rds", b"A\n3\n262658\n197888\n", "R's .rds"),
        ("a.RData", b"RDX3\nX\n\0\0\0\3", "R's .RData"),
        ("a.mat", b"Octave-1-L\0\1\0\0\0A", "Octave's binary"),
        ("a.feather", b"ARROW1\0\0", "Feather"),
    ],
)
def test_a_foreign_format_is_named(pack, name, start, kind):
    Path(name).write_bytes(pack(start))
    with pytest.raises(ValueError, match=kind):
        read_array(name)


@pytest.mark.parametrize("wrap", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("dtype", ["u1", "u8", "i8", "f4"])
def test_matrix_market_of_any_type_is_plain(wrap, dtype, monkeypatch):
    monkeypatch.delattr(matrix_market, "_respell")
    counts = np.random.default_rng(0).integers(200, size=(300, 400))
    mmwrite("a.mtx", wrap(counts.astype(dtype)))
    same(read_array("a.mtx", dense=True), counts * 1.0)


def test_matrix_market_values_are_read_whole_or_refused():
    rng = np.random.default_rng(0)
    for _ in range(400):
        word = "".join(rng.choice(list("0123456789" + "..ee-+,x"), rng.integers(1, 7)))
        before = rng.integers(9)  # moves the word across the checker's 64-byte blocks
        lines = "1 1 0.0e-10\n" * before + f"1 2 {word}\n"
        Path("a.mtx").write_text(f"{BANNER}1 2 {before + 1}\n{lines}")
        if isinstance(value := numbers.parse(word), float) and "," not in word:
            assert read_array("a.mtx", dense=True).tolist() == [[0, value]]
        else:
            with pytest.raises(ValueError, match=f"line {before + 3}"):
                read_array("a.mtx")


@pytest.mark.parametrize("wrap", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_matrix_market(wrap, symmetry):
    z = np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]
    array = {"general": z[:3], "symmetric": (z + z.T).real, "skew-symmetric": z - z.T}.get(
        symmetry, z + z.conj().T
    )
    with gzip.open("a.mtx.gz", "wb") as file:
        mmwrite(file, wrap(array), symmetry=symmetry)
    same(read_array("a.mtx.gz"), wrap(array))


def test_matrix_market_pattern_and_fortran_exponents():
    Path("a.mtx").write_text(BANNER.replace("real", "pattern") + "% note\n2 2 1\n\n2 1\n")
    same(read_array("a.mtx", dense=True), np.array([[0.0, 0], [1, 0]]))
    Path("a.txt").write_text(BANNER + "1 2 1\n1 2 1.5D+03\n", "utf-16")
    same(read_array("a.txt", dense=True), np.array([[0, 1500.0]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BANNER + "2 2 1\n1 1 1,5\n", "line 3: expected 3 numbers"),
        (BANNER + "2 2 1\n1 1 1 5\n", "line 3: expected 3 numbers"),
        (BANNER + "2 2 1\n1 2.5 3\n", "line 3: .* not a position"),
        (BANNER + "2 2 1\n0 1 1.5\n", "line 3: .* counting from 1"),
        (BANNER + "2 2 99999999999\n1 1 1.5\n", "truncated"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 5\n2 1 5\n", "both triangles"),
        ("2 2 1\n1 1 1.5\n", "banner"),
    ],
)
def test_bad_matrix_market(text, message):
    Path("a.mtx").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_array("a.mtx")


def test_written_matrix_market_suits_scipy():
    write_array("a.mtx", sparse.csr_array(COMPLEX))
    same(mmread("a.mtx").toarray(), COMPLEX)


def test_bart():
    Path("k.hdr").write_text("# Dimensions\n1 2 3 1 1 \n# Command\nphantom 7\n")
    Path("k.cfl").write_bytes(COMPLEX.astype("<c8").tobytes("F"))
    for name in ("k", "k.cfl", "k.hdr"):
        same(read_array(name), COMPLEX[None].astype("c8"))
    Path("k.hdr").write_text("# Dimensions\n2 2\n")
    with pytest.raises(ValueError, match="longer than the 2x2"):
        read_array("k.cfl")


def test_impossible_sizes_are_refused_from_the_header():
    huge = (10**8, 10**8)
    with open("a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": huge}
        )
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.write("a.npy")
    Path("a.hdr").write_text("# Dimensions\n100000000 100000000\n")
    Path("a.cfl").write_bytes(bytes(8))
    Path("a.mat").write_bytes(struct.pack("<5i", 0, *huge, 0, 2) + b"A\0" + bytes(8))
    for name in ("a.npy", "a.npz", "a.cfl", "a.mat"):
        with pytest.raises(ValueError, match=f"{name}: it is truncated or damaged"):
            read_array(name)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("A", huge, "f8", chunks=(8, 8))
    Path("a.mtx").write_text(BANNER + "100000000 100000000 0\n")
    Path("b.mtx").write_text(BANNER + "100000000000000 1 0\n")
    for name in ("a.h5", "a.mtx", "b.mtx"):
        with pytest.raises(MemoryError, match=f"{name}: .* GiB"):
            read_array(name, dense=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name", ["a.npy", "a.npz", "s.npz", "a.mat", "s.mat", "a.cfl", "a.png", "a.tif"]
)
def test_damage_gives_an_error_that_names_the_file(name):
    write_array(name, sparse.csr_array(COMPLEX) if name[0] == "s" else REAL.clip(0, 1))
    whole, original = read_array(name, dense=True), Path(name).read_bytes()
    for end in range(0, len(original), 3):
        Path(name).write_bytes(original[:end])
        try:
            same(read_array(name, dense=True), whole)  # only padding was lost
        except ValueError as error:
            assert str(error).startswith(f"{name}: ")
    rng = np.random.default_rng(0)
    for at in rng.integers(len(original), size=100):
        Path(name).write_bytes(original[:at] + bytes([original[at] ^ 0x55]) + original[at + 1 :])
        with contextlib.suppress(ValueError, MemoryError):
            array = read_array(name, dense=name[0] != "s")
            if name.endswith((".npz", ".png")):  # these have checksums
                same(array.toarray() if name[0] == "s" else array, whole)
