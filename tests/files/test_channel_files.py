import pickle
import struct
import zlib
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, changed, close_to, random_channels
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

import irslab as il

C = changed(random_channels(n=5, m=4, k=3), noise_power=1)
LINKS = {"G": C.G, "h": C.h, "f": C.f}


def load(*paths, **options):
    return il.load_channels(*paths, **{"noise_power": 1} | options)


def cells(rows):
    result = np.empty((1, len(rows)), object)
    for i, row in enumerate(rows):
        result[0, i] = row[:, None]
    return result


def save_v73(path, variables):
    """As MATLAB does: a 512-byte header, reversed axes, compound complex numbers, cells by reference."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for item in value.items():
                put(node, *item)
        elif value.dtype == object:
            pool = group.file.require_group("#refs#")
            refs = [put(pool, str(len(pool)), item).ref for item in value.flat]
            node, kind = (
                group.create_dataset(name, data=np.reshape(refs, value.shape).T, dtype=h5py.ref_dtype),
                "cell",
            )
        else:
            pairs = np.ascontiguousarray(value.T).view([("real", float), ("imag", float)])
            node, kind = group.create_dataset(name, data=pairs), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for item in variables.items():
            put(file, *item)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("save", [savemat, lambda p, v: savemat(p, v, do_compression=True), save_v73])
@pytest.mark.parametrize(
    "variables", [LINKS, {"sim": {"links": LINKS}}, {"G": C.G, "h": cells(C.h), "f": cells(C.f)}]
)
def test_mat_files(tmp_path, save, variables):
    save(tmp_path / "a.mat", variables)
    assert load(tmp_path / "a.mat") == [C]
    data = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "cut.mat").write_bytes(data[:-30])
    with pytest.raises(ValueError, match="cut.mat is truncated"):
        load(tmp_path / "cut.mat")


def test_struct_arrays_and_cells_settle_which_axis_is_the_users(tmp_path):
    c = changed(random_channels(n=5, m=3, k=3), noise_power=1)
    users = np.array([(h, f) for h, f in zip(c.h, c.f)], [("h", object), ("f", object)])
    savemat(tmp_path / "a.mat", {"G": c.G, "user": users})
    assert load(tmp_path / "a.mat", h="user.h") == [c]


@given(st.lists(st.sampled_from([1, 2, 3, 4]), min_size=4, max_size=4), st.randoms(use_true_random=False))
def test_axes_are_inferred_rightly_or_the_refusal_lists_the_right_ones(tmp_path_factory, sizes, random):
    t, n, m, k = sizes
    draws = [changed(random_channels(seed, n, m, k), noise_power=1) for seed in range(t)]
    arrays, axes = {}, {}
    for name, letters in {"G": "TNM", "h": "TKN", "f": "TKM"}.items():
        order = random.sample(range(3), 3)
        array = np.array([getattr(c, name) for c in draws]).transpose(order)
        arrays[name], axes[name] = (
            array[..., 0] if array.shape[2] == 1 else array,
            "".join(letters[i] for i in order),
        )
    path = tmp_path_factory.mktemp("axes") / "a.mat"
    savemat(path, arrays)
    assert load(path, axes=axes) == draws
    try:
        assert load(path) == draws
    except ValueError as error:
        offers = [eval(line.split("axes=")[1]) for line in str(error).splitlines() if "axes={" in line]
        readings = [load(path, axes=offer) for offer in offers]
        assert len(offers) > 1 and (draws in readings or "more" in str(error))


def test_conjugation_a_shared_g_and_a_blocked_path(tmp_path):
    np.savez(tmp_path / "a.npz", G=C.G, h=[C.h.conj()] * 2, f=[C.f.conj()] * 2, sigma2=[[1, 1, 1]])
    with pytest.raises(ValueError, match="allow 2 readings"):
        load(tmp_path / "a.npz")
    assert load(tmp_path / "a.npz", conjugate=("h", "f"), axes={"h": "TKN"}, noise_power="sigma2") == [C, C]
    assert load(tmp_path / "a.npz", axes={"h": "TKN"})[0] != C
    assert load(tmp_path / "a.npz", f=None, conjugate="h", axes={"h": "TKN"})[0] == changed(C, f=None)


def test_draws_of_one_user_under_a_shared_g_are_not_taken_for_users(tmp_path):
    savemat(tmp_path / "a.mat", {"G": C.G, "h": C.h.T[:, None], "f": C.f.T[:, None]})
    with pytest.raises(ValueError, match="allow 2 readings") as refusal:
        load(tmp_path / "a.mat")
    offers = [eval(line.split("axes=")[1]) for line in str(refusal.value).splitlines()[1:]]
    apart = [changed(C, h=[h], f=[f], noise_power=1) for h, f in zip(C.h, C.f)]
    assert sorted((load(tmp_path / "a.mat", axes=axes) for axes in offers), key=len) == [[C], apart]


def test_two_plain_matrices_are_one_draw(tmp_path):
    savemat(tmp_path / "a.mat", LINKS)
    assert load(tmp_path / "a.mat", f=None) == [changed(C, f=None)]
    assert load(tmp_path / "a.mat", axes={"G": "NM"}) == [C]
    assert len(load(tmp_path / "a.mat", axes={"G": "NM", "h": "TN"})) == 3


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("draws_last", [False, True])
def test_noise_by_user_and_draw_follows_the_axes_of_h(tmp_path, count, draws_last):
    draws = [random_channels(seed, n=5, m=4, k=3) for seed in range(count)]
    arrays = {name: np.stack([vars(c)[name] for c in draws], -1 if draws_last else 0) for name in vars(C)}
    savemat(tmp_path / "a.mat", arrays)
    assert (
        il.load_channels(
            tmp_path / "a.mat",
            axes={"h": "KNT" if draws_last else "TKN", "f": "KMT" if draws_last else "TKM"},
        )
        == draws
    )


def matlab(z):
    return f"{z.real:.17g}{z.imag:+.17g}i"


def table(matrix, cell=matlab, delimiter=",", end="\n"):
    return "".join(delimiter.join(map(cell, row)) + end for row in matrix)


WRITERS = {
    "matlab": lambda p, a: p.write_text(table(a)),
    "numpy": lambda p, a: np.savetxt(p, a, delimiter=",", header="made by savetxt"),
    "numpy, spaces": lambda p, a: np.savetxt(p, a),
    "displayed": lambda p, a: p.write_text(
        table(a, lambda z: f"{z.real:.17g} {'+-'[int(z.imag < 0)]} {abs(z.imag):.17g}i", "  ")
    ),
    "pandas": lambda p, a: pd.DataFrame(a).to_csv(p),
    "pandas, no index": lambda p, a: pd.DataFrame(a).to_csv(p, index=False),
    "decimal commas": lambda p, a: p.write_text("sep=;\n" + table(a, delimiter=";").replace(".", ",")),
    "quoted commas": lambda p, a: p.write_text(table(a, lambda z: '"' + matlab(z).replace(".", ",") + '"')),
    "mark": lambda p, a: p.write_bytes(table(a, end="\r\n").encode("utf-8-sig")),
    "utf-16": lambda p, a: p.write_bytes(table(a, delimiter="\t").encode("utf-16")),
    "title": lambda p, a: p.write_bytes(
        ("Kanäle,2024\n,,,\na,b,c,d\n" + table(a, end=",\n\n")).encode("cp1252")
    ),
    "row labels": lambda p, a: p.write_text("".join(f"row {i},{table([row])}" for i, row in enumerate(a))),
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("channels", [C, changed(random_channels(n=5, m=1, k=3), noise_power=1)])
def test_csv_files(tmp_path, writer, channels):
    for name in LINKS:
        WRITERS[writer](tmp_path / f"{name}.csv", vars(channels)[name])
    assert load(*tmp_path.iterdir()) == [channels]
    assert load(*tmp_path.iterdir(), axes={"G": "NM"}) == [channels]


def test_formats_mix_and_files_name_their_variables(tmp_path):
    c = changed(random_channels(n=5, m=4, k=1), noise_power=1)
    np.save(tmp_path / "bs to irs.npy", c.G)
    (tmp_path / "h.csv").write_text(table(c.h.T).replace(".", ","))
    savemat(tmp_path / "old.mat", {"f": c.f}, format="4")
    assert load(*tmp_path.iterdir(), G="bs to irs.npy") == [c]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1+2i,3x\n4,5\n", "'3x' on line 1, column 2"),
        ("1.2.3\n4\n5\n", "'1.2.3' on line 1"),
        ("#VALUE!,2\n4,5\n", "'#VALUE!' on line 1"),
        ("1,(2.5)\n", "'.2.5.' on line 1"),
        ("oops,2\n4,5\n", "'oops' on line 1"),
        ("1,2\n3\n4,5\n", "empty cell on line 2, column 2"),
        ("1,5;2.5\n3;4\n", "may group thousands"),
        ("row,column,realG,imagG\n0,0,2,3\n0,1,4,5\n", "separate real and imaginary"),
        ("1e-6+2e-6i,3e-6+4e-6i\n5e-6+6e-6i,7", "seems truncated"),
        ("a,b\n", "holds no numbers"),
        ("1,NaN\n", "'NaN' on line 1, column 2"),
        ("", "is empty"),
    ],
)
def test_bad_csv_files_name_the_place(tmp_path, text, message):
    (tmp_path / "G.csv").write_text(text)
    with pytest.raises(ValueError, match=f"G.csv.*{message}"):
        load(tmp_path / "G.csv")


def test_missing_and_doubled_variables(tmp_path):
    savemat(tmp_path / "a.mat", {"H_BI": C.G, "a": LINKS, "b": LINKS})
    with pytest.raises(ValueError, match=r"no variable 'HBI'. The files hold: H_BI \(5, 4\), a.G \(5, 4\)"):
        load(tmp_path / "a.mat", G="HBI")
    with pytest.raises(ValueError, match="'G' is ambiguous: a.G in .* b.G in"):
        load(tmp_path / "a.mat")
    with pytest.raises(ValueError, match="Pass noise_power"):
        il.load_channels(tmp_path / "a.mat", G="a.G", h="a.h", f="a.f")
    with pytest.raises(ValueError, match=r"do not fit together: found G \(5, 4\), h \(3, 4\)"):
        load(tmp_path / "a.mat", G="a.G", h="a.f", f="a.f")
    with pytest.raises(FileNotFoundError, match="b.mat does not exist"):
        load(tmp_path / "b.mat")


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", G=np.array([Tripwire()]))
    np.save(tmp_path / "G.npy", np.array([Tripwire()]))
    (tmp_path / "b.npz").write_bytes(pickle.dumps(Tripwire()))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="pickle.*could run code"):
            load(path)


def test_truncated_and_oversized_files(tmp_path):
    np.save(tmp_path / "G.npy", C.G)
    np.savez(tmp_path / "a.npz", **LINKS)
    for path in list(tmp_path.iterdir()):
        path.write_bytes(path.read_bytes()[:-40])
        with pytest.raises(ValueError, match="truncated"):
            load(path)
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("G", (10**6, 10**6), float, chunks=(8, 8))
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    (tmp_path / "huge.mat").write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed
    )
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**27)
    for path in tmp_path.glob("huge.*"):
        with pytest.raises(ValueError, match="over the limit"):
            load(path)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("sizes", [(3, 3, 3, 3), (1, 1, 1, 1), (2, 0, 2, 2), (1, 4, 1, 2)])
def test_saved_channels_come_back_identical(tmp_path, suffix, sizes):
    draws, path = [random_channels(seed, *sizes[1:]) for seed in range(sizes[0])], tmp_path / f"a.{suffix}"
    il.save_channels(draws, path)
    with pytest.raises(FileExistsError):
        il.save_channels(C, path)
    assert il.load_channels(path) == draws and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_version_1_files_open(suffix):
    (c,) = il.load_channels(ROOT / "tests" / "fixtures" / f"channels_v1.{suffix}")
    assert c == il.Channels([[1, 2j], [3, 4]], [[5j, 6], [7, 8]], [[9, 1j], [2, 3]], [0.5, 0.25])


def test_a_newer_format_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", **LINKS, irslab_channels_version=2)
    with pytest.raises(ValueError, match="format version 2.*Upgrade"):
        load(tmp_path / "a.npz")


def test_exported_designs_hold_the_solution(tmp_path):
    solution = il.design(C, "downlink", 1.0, surface=il.Discrete(2))
    for suffix in "mat", "csv":
        il.save_solution(solution, tmp_path / f"design.{suffix}")
    stored = loadmat(tmp_path / "design.mat", squeeze_me=True)
    phi, beams = (pd.read_csv(tmp_path / f"design_{name}.csv") for name in ("phi", "beams"))
    from_csv = (beams["real"] + 1j * beams["imag"]).to_numpy().reshape(4, 3), phi.phi_real + 1j * phi.phi_imag
    for b, p in (stored["beams"], stored["phi"]), from_csv:
        assert il.Downlink(C, b).snr(p) == close_to(solution.snr, rel=1e-6, abs=0)
    assert phi.states.tolist() == stored["states"].tolist() == solution.states.tolist()


def test_hdf5_is_read_on_a_disk_without_file_locks(monkeypatch, tmp_path):
    channels = random_channels()
    with h5py.File(tmp_path / "channels.h5", "w") as file:
        file.update(vars(channels))

    def refuse_locks(path, locking=None, opened=h5py.File):
        if locking is not False:
            raise OSError(37, "Unable to synchronously open file (unable to lock file, errno = 37)")
        return opened(path, locking=False)

    monkeypatch.setattr(
        "irslab.files.readers._hdf5.h5py", SimpleNamespace(**vars(h5py) | {"File": refuse_locks})
    )
    assert il.load_channels(tmp_path / "channels.h5") == [channels]
