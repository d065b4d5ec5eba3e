"""Files as researchers save them: each gives the right arrays, or an error that names the cause."""

import gzip
import re
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, close_to, cn, outside_data
from scipy.io import loadmat, savemat

import irslab as il
from irslab.classroom import check_convention, read_channels, show_links
from irslab.files._catalogue import Catalogue
from irslab.files._output import write_table
from irslab.runner._parameters import Parameter, convert

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CASES = ROOT / "tests" / "fixtures" / "readers"
LINKS = dict(np.load(CASES / "truth.npz"))
TRUTH = il.Channels(**LINKS, noise_power=1)
SQUARE = il.Channels(**np.load(CASES / "truth_square.npz"), noise_power=1)


def load(*paths, **options):
    return il.load_channels(*(CASES / path for path in paths), noise_power=1, **options)


def offered_axes(message):
    return [eval(text) for text in re.findall(r"axes=(\{.*\})", str(message))]


def matrix(tmp_path, text):
    (tmp_path / "G.csv").write_text(text)
    return Catalogue([tmp_path / "G.csv"]).read("G", "G").array.tolist()


@pytest.mark.parametrize("name", ["parts_last.npz", "parts_first.npz"])
def test_parts_along_an_axis_bring_a_warning_with_the_way_in(name):
    with pytest.warns(UserWarning, match="real and imaginary") as caught:
        load(name)
    (axes,) = offered_axes(caught[0].message)
    assert load(name, axes=axes) == [TRUTH]
    assert len(load(name, axes={role: text.replace("P", "T") for role, text in axes.items()})) == 2


def test_parts_as_two_variables():
    with pytest.warns(UserWarning) as caught:
        load("parts_apart.npz", **{role: f"{role}_real" for role in LINKS})
    names = dict(re.findall(r"(\w)='(.*?)'", str(caught[0].message)))
    assert load("parts_apart.npz", **names) == [TRUTH]


@pytest.mark.parametrize("form", ["alternating", "blocks", "headed"])
def test_parts_as_pairs_of_columns(tmp_path, form):
    for role, link in LINKS.items():
        columns = np.hstack([link.real, link.imag]) if form == "blocks" else link.copy().view(float)
        heading = ",".join(f"re{i},im{i}" for i in range(link.shape[1])) if form == "headed" else ""
        np.savetxt(tmp_path / f"{role}.csv", columns, delimiter=",", header=heading, comments="")
    axes = None
    if form != "headed":
        with pytest.raises(ValueError, match="real and imaginary") as refusal:
            load(*tmp_path.iterdir())
        axes = offered_axes(refusal.value)[form == "blocks"]
    assert load(*tmp_path.iterdir(), axes=axes) == [TRUTH]


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ((CASES / "gap" / "G.csv").read_text(), "line 2, column 3"),
        ("row 1,,\nrow 2,1,2\nrow 3,3,4\n", "line 1, column 2"),
        ("first,1,\nsecond,1.5,2\nthird,3,4\n", "line 1, column 3"),
        ("n/a,n/a\n1.5,2\n", "line 1, column 1"),
        ("oops,2.5,\n1.5,2,3\n", "line 1, column 1"),
        (",1+2i,3i\n1i,2i,3i\n", "line 1, column 1"),
        ("1,n/a\n2,n/a\n", "line 1, column 2"),
    ],
)
def test_a_data_row_is_never_a_heading(tmp_path, text, place):
    with pytest.raises(ValueError, match=place):
        matrix(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "1+2i,3,first try\n4,5i,\n",
        "a,b,notes\n1+2i,3,\n4,5i,2\n",
        "1+2i;good;3\n4;a, b and c;5i\n",
        "1 + 2im,3.0 + 0.0im\n4,0.0f0 + 5.0f0im\n",
        "1 + 2im\t3\n4\t5im\n",
    ],
)
def test_remarks_and_julias_numbers(tmp_path, text):
    assert matrix(tmp_path, text) == [[1 + 2j, 3], [4, 5j]]


def test_a_counting_row_over_real_data_is_not_skipped_silently(tmp_path):
    with pytest.warns(UserWarning, match="line 1 counts 0, 1"):
        assert matrix(tmp_path, "0,1\n0.5,2.5\n") == [[0.5, 2.5]]
    assert matrix(tmp_path, "0.0,1\n0.5,2.5\n") == [[0, 1], [0.5, 2.5]]


@pytest.mark.parametrize(
    ("text", "said", "expected"),
    [
        ("re2,im2,re1,im1\n2.5,0.5,1.5,0.5\n", "'re2' before 're1'", [[2.5 + 0.5j, 1.5 + 0.5j]]),
        ("ant1,ant10,ant2\n1i,2i,3i\n", "'ant10' before 'ant2'", [[1j, 2j, 3j]]),
        ("# Ant 2,ant_1\n1i,2i\n", "'Ant 2' before 'ant_1'", [[1j, 2j]]),
        ("row 2,1i,2i\nrow 1,3i,4i\n", "rows.*'row 2' before 'row 1'", [[1j, 2j], [3j, 4j]]),
        (",0,1\n1,1j,2j\n0,3j,4j\n", "rows.*'1' before '0'", [[1j, 2j], [3j, 4j]]),
        ("1,0\n1j,2j\n", "line 1 may number the columns", [[1, 0], [1j, 2j]]),
    ],
)
def test_numbers_out_of_order_bring_a_warning(tmp_path, text, said, expected):
    with pytest.warns(UserWarning, match=said):
        assert matrix(tmp_path, text) == expected


@pytest.mark.parametrize("heading", ["re9,re10,im9,im10", "re_1_2,re_2_1,im_1_2,im_2_1"])
def test_numbers_in_order_bring_none(tmp_path, heading):
    assert matrix(tmp_path, f"{heading}\n1.5,2,3,4\n") == [[1.5 + 3j, 2 + 4j]]


@pytest.mark.parametrize(
    ("name", "options"),
    [("G.s2p", "# GHz S RI R 50"), ("G.S2P", "#"), ("G.ts", "[Version] 2.0\n# hz y ma r 50")],
)
def test_touchstone_is_refused_by_name(tmp_path, name, options):
    (tmp_path / name).write_text(f"! a two-port\n{options}\n" + "3.5 0.1 0 0 0.9 0 0.9 0.1 0\n" * 2)
    with pytest.raises(ValueError, match="Touchstone.*scikit-rf"):
        load(tmp_path / name)


def test_a_locked_file_is_named_and_kept(tmp_path, monkeypatch):
    def refuse(source, target):
        raise PermissionError(13, "Access is denied")

    (tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr("os.replace", refuse)
    with pytest.raises(PermissionError, match="a.csv cannot be replaced.*Excel"):
        write_table(pd.DataFrame({"x": [1]}), tmp_path / "a.csv", overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_undecodable_file_name_does_not_cost_the_table(tmp_path):
    write_table(pd.DataFrame({"file": ["Zo\udceb"]}, dtype=object), tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").file.tolist() == [r"Zo\udceb"]


def test_a_workspace_loads_whatever_else_it_holds(tmp_path):
    assert load("with_string.mat") == [TRUTH]
    savemat(tmp_path / "odd.mat", {"odd": {"x": 1.0}})
    odd = (tmp_path / "odd.mat").read_bytes()[128:]
    unknown_class = odd.replace(struct.pack("<III", 6, 8, 6), struct.pack("<III", 6, 8, 99))
    assert unknown_class != odd
    (tmp_path / "a.mat").write_bytes((CASES / "with_string.mat").read_bytes() + unknown_class)
    assert load(tmp_path / "a.mat") == [TRUTH]


@pytest.mark.parametrize("kind", ["text", "zip", "hdf5"])
def test_octave_files_come_the_right_way_round(kind):
    assert load(f"octave_{kind}.mat", axes={"G": "NM", "h": "KN", "f": "KM"}) == [SQUARE]


@pytest.mark.parametrize("kind", ["text", "hdf5"])
def test_an_octave_workspace(kind):
    counts = np.arange(1, 13)
    expected = {
        "G": (counts + 1j * counts[::-1]).reshape(2, 3, 2, order="F"),
        "s.a": [[1, 2, 3], [4, 5, 6]],
        "grid": [[1, 2, 3], [4, 5, 6]],
        "c{5}": [3, 4],
        "u.h": [[1, 2j], [3, 4]],
        "u(2).h": [3, 4],
        "z": 1 + 2j,
        "i8": [[1, 2], [3, 4]],
        "last": [1, 2],
    }
    if kind == "text":
        expected |= {"sp": [[1, 0], [0, 2j]], "e": np.eye(2)}
    catalogue = Catalogue([CASES / f"workspace_{kind}.mat"])
    for name, value in expected.items():
        assert np.array_equal(catalogue.read(name, "G").array.squeeze(), value), name


def test_cut_octave_files(tmp_path):
    text = (CASES / "octave_text.mat").read_bytes()
    for data in text[:-60], text[: text.rindex(b"\n (") + 1], gzip.compress(text)[:-20]:
        (tmp_path / "a.mat").write_bytes(data)
        with pytest.raises(ValueError, match="truncated"):
            load(tmp_path / "a.mat")


def test_one_entry_of_a_cell():
    assert load("one_cell.mat", G="links{2}", h="links(3)", f="links{1}") == [TRUTH]
    for name in "G", "links":
        with pytest.raises(ValueError, match=r"'links\{2\}' \(8, 4\)"):
            load("one_cell.mat", G=name)
    with pytest.raises(ValueError, match="from 1 to 3"):
        load("one_cell.mat", G="links{0}")


def test_users_are_stacked_by_number(tmp_path):
    assert load("per_user.mat", h=["h1", "h2", "h3"], f="f*") == [TRUTH]
    np.savez(tmp_path / "a.npz", G=TRUTH.G, h10=TRUTH.h[2], h9=TRUTH.h[1], h8=TRUTH.h[0], f1=1, f3=3)
    assert np.array_equal(load(tmp_path / "a.npz", h="h*", f=None)[0].h, TRUTH.h)
    with pytest.raises(ValueError, match="skips or repeats"):
        load(tmp_path / "a.npz", h="h*", f="f*")


@pytest.mark.parametrize("name", ["per_user.mat", "parts_apart.npz"])
def test_suggested_names_load_also_as_notebook_parameters(name):
    pairs = []
    for _ in range(4):
        variables = convert("variables", ",".join(pairs), Parameter("dict", {}, ""))
        try:
            draws = read_channels([str(CASES / name)], variables, {}, [], 30)
        except ValueError as error:
            pairs.append(re.search(r", as (.*?)[,.]", str(error))[1])
    assert draws == [TRUTH]


def test_cascaded_channels():
    phi = cn(np.random.default_rng(0), 8)
    stored = loadmat(CASES / "cascaded.mat")
    (loaded,) = load("cascaded.mat", cascaded="H")
    assert loaded == il.channels_from_cascaded(stored["H"], stored["f"], 1)
    assert loaded.effective(phi) == close_to(TRUTH.effective(phi), rel=1e-6, abs=0)
    with pytest.warns(UserWarning, match="misfit") as caught:
        (fit,) = load("cascaded.mat", cascaded="H_noisy")
    noisy = stored["H_noisy"]
    misfit = np.linalg.norm(fit.h.conj()[:, :, None] * fit.G - noisy) / np.linalg.norm(noisy)
    assert f"{100 * misfit:.3g}%" in str(caught[0].message)
    assert misfit < np.linalg.norm(stored["H"] - noisy) / np.linalg.norm(noisy)
    assert il.channels_from_cascaded(np.zeros((3, 0, 4)), None, 1).n_elements == 0


def test_cascaded_channels_in_another_order_are_not_forced_into_ours(tmp_path):
    H = loadmat(CASES / "cascaded.mat")["H"]
    savemat(tmp_path / "a.mat", {"H": H.transpose(1, 2, 0)})
    with pytest.raises(ValueError, match="readings") as refusal:
        load(tmp_path / "a.mat", cascaded="H", f=None)
    assert {"H": "NMK"} in offered_axes(refusal.value)[:2]


def test_published_cascaded_channels_with_a_direct_row():
    folder = outside_data("zhou_wcl2020_rician")
    apart = load(*folder.glob("H_*_ALL.mat"), G="H_BI_ALL", h="H_IU_ALL", f="H_BU_ALL")
    stacked = load(folder / "H_total.mat", cascaded="H_total", f="last_row", axes={"H": "NMKT"})
    phi = cn(np.random.default_rng(0), 16)
    for a, b in zip(apart, stacked, strict=True):
        assert b.effective(phi) == close_to(a.effective(phi), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ((CASES / "octave_binary.mat").read_bytes(), "-binary"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n", "Git LFS"),
        (b"!CSV A.01.01\nBEGIN CH1_DATA\nFreq(Hz),S21(REAL),S21(IMAG)\n1,2,3\nEND\n\n", "instrument"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "workbook"),
        (b"\0\0 something else", "not a MAT file"),
        ("xl/workbook.xml", "workbook"),
        ("archive/data.pkl", "PyTorch"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(tmp_path, content, cause):
    if isinstance(content, bytes):
        (tmp_path / "a.mat").write_bytes(content)
    else:
        with zipfile.ZipFile(tmp_path / "a.mat", "w") as archive:
            archive.writestr(content, "")
    with pytest.raises(ValueError, match=f"a.mat .*{cause}") as refusal:
        load(tmp_path / "a.mat")
    assert "damaged" not in str(refusal.value)


def test_an_array_like_that_will_not_convert_is_named():
    class Tensor:
        def __array__(self, dtype=None, copy=None):
            raise RuntimeError("Can't call numpy() on Tensor that requires grad.")

    with pytest.raises(TypeError, match="h, a Tensor, will not convert.*requires grad"):
        il.Channels(TRUTH.G, Tensor(), None, 1)


def test_tables_suit_excel_and_pandas(tmp_path):
    table = pd.DataFrame({"φ": ["1 ± 2"]})
    write_table(table, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert pd.read_csv(tmp_path / "a.csv").equals(table)


@pytest.fixture
def shown(monkeypatch):
    texts = []
    monkeypatch.setattr("irslab.classroom._show.display", lambda data, raw: texts.append(data["text/plain"]))
    return texts


@pytest.mark.parametrize(
    ("variables", "conjugate", "change", "verdict"),
    [
        ({}, [], None, "confirmed"),
        ({}, [], "reflection", "confirmed.*`reflection`"),
        ({}, [], "conjugated", "misread.*conjugate +h,f"),
        ({}, ["h"], None, r"misread.*conjugate +\[\]"),
        ({"G": "h", "h": "G"}, [], None, "misread.*G=G,h=h,f=f"),
        ({}, [], "noise", r"No convention.*\+10.00 dB"),
    ],
)
def test_known_snrs_confirm_the_convention_or_name_it(tmp_path, shown, variables, conjugate, change, verdict):
    rng = np.random.default_rng(0)
    phi, beam = cn(rng, 8), cn(rng, 4)
    snr = il.Multicast(TRUTH, beam).snr(phi) / (10 if change == "noise" else 1)
    links = LINKS | ({"h": TRUTH.h.conj(), "f": TRUTH.f.conj()} if change == "conjugated" else {})
    files = [str(tmp_path / "a.mat")]
    savemat(files[0], links | {"phi": phi.conj() if change == "reflection" else phi, "w": beam, "snr": snr})
    (channels,) = read_channels(files, variables, {}, conjugate, 30)
    confirmed = check_convention(channels, files, {"beams": "w"}, variables, conjugate)
    assert re.search(verdict, "\n".join(shown), re.S)
    assert confirmed == verdict.startswith("confirmed")


def test_the_model_is_shown_in_the_files_names(shown):
    show_links(TRUTH, {"G": "BI", "h": "IU", "f": "BU"}, ["h"])
    assert "· IU[k, n] · BI[n, m] + conj(BU)[k, m]" in shown[-1]
