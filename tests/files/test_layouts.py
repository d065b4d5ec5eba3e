"""Layouts that need care: a row for the direct path, flattened draws, a file per draw, and CSV labels."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, changed, close_to, cn, random_channels

import irslab as il
from irslab.classroom import check_convention, read_channels, show_links
from irslab.files._catalogue import Catalogue

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DRAWS = [changed(random_channels(seed, n=7, m=2, k=3), noise_power=1) for seed in range(5)]
C = DRAWS[0]
PHI = cn(np.random.default_rng(9), 7)
ROWS = ["first_row", "last_row"]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def shown(monkeypatch):
    texts = []
    monkeypatch.setattr("irslab.classroom._show.display", lambda data, raw: texts.append(data["text/plain"]))
    return texts


def cascaded(c, row=None):
    H, direct = c.h.conj()[:, :, None] * c.G, c.f.conj()[:, None]
    return np.concatenate({"first_row": [direct, H], "last_row": [H, direct], None: [H]}[row], axis=1)


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize("layout", ["TKNM", "NMKT"])
def test_a_row_for_the_direct_path(row, layout):
    H = np.einsum(f"TKNM->{layout}", [cascaded(c, row) for c in DRAWS])
    np.savez("a.npz", H=H, flipped=H.conj(), noise_power=1)
    axes = None if layout == "TKNM" else {"H": layout}
    for name, conjugate in ("H", ()), ("flipped", "H"):
        loaded = il.load_channels("a.npz", cascaded=name, f=row, axes=axes, conjugate=conjugate)
        for ours, true in zip(loaded, DRAWS, strict=True):
            assert np.array_equal(ours.f, true.f) and ours.effective(PHI) == close_to(true.effective(PHI))


def test_the_wrong_row_brings_a_warning_that_names_both():
    np.savez("a.npz", H=cascaded(C, "first_row"), noise_power=1)
    with pytest.warns(UserWarning, match="misfit.*'first_row' or 'last_row'"):
        il.load_channels("a.npz", cascaded="H", f="last_row", axes={"H": "KNM"})


def test_a_variable_called_first_row_is_read():
    np.savez("a.npz", H=cascaded(C), G=C.G, h=C.h, first_row=C.f, noise_power=1)
    assert il.load_channels("a.npz", f="first_row") == [C]
    (loaded,) = il.load_channels("a.npz", cascaded="H", f="first_row")
    assert loaded.effective(PHI) == close_to(C.effective(PHI))


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize("wanted", [["H"], ["f"], ["H", "f"]])
def test_the_notebook_shows_the_row_and_finds_its_conjugation(shown, row, wanted):
    H = cascaded(changed(C, f=C.f.conj()) if "f" in wanted else C, row)
    beam = np.array([1, 2 + 1j])
    snr = il.Multicast(C, beam).snr(PHI)
    np.savez("a.npz", H=H.conj() if "H" in wanted else H, phi=PHI, beams=beam, snr=snr)
    variables = {"cascaded": "H", "f": row}
    (misread,) = read_channels(["a.npz"], variables, {}, [], 30)
    show_links(misread, variables, [])
    assert f"+ H[k, {row.removesuffix('_row')}, m]" in shown[-1]
    assert not check_convention(misread, ["a.npz"], {}, variables, [])
    advised = re.search(r"conjugate +([Hf,]+)$", "\n".join(shown), re.M)[1].split(",")
    (channels,) = read_channels(["a.npz"], variables, {}, advised, 30)
    assert check_convention(channels, ["a.npz"], {}, variables, advised)


@pytest.mark.parametrize("order", ["C", "F"])
def test_flattened_draws_are_refused_with_a_recipe_that_works(order):
    np.savez("flat.npz", **{role: [vars(c)[role].ravel(order) for c in DRAWS] for role in "Ghf"})
    with pytest.raises(ValueError, match='one flattened draw.*"Flattened draws" in docs/files.md'):
        il.load_channels("flat.npz", noise_power=1)
    section = (ROOT / "docs" / "files.md").read_text(encoding="utf-8").split("### Flattened draws")[1]
    recipe = re.search(r"with np.load.*?(?=```)", section, re.S)[0]
    names = {"np": np, "il": il, "T": 5, "N": 7, "M": 2, "K": 3}
    exec(re.sub(r"(reshape\(.*?)\)", rf"\1, order={order!r})", recipe), names)
    assert names["unflattened"] == [changed(c, noise_power=1e-11) for c in DRAWS]


def pasted(refusal):
    names = {"il": il}
    exec(str(refusal.value).splitlines()[-1], names)
    return names["draws"]


def test_one_file_for_each_draw_is_refused_with_the_line_that_loads_them(tmp_path):
    files = ["it's.npz", "run{1} [a].npz", "pass f=None.npz", "Kanäle 10.npz", tmp_path / "2.npz"]
    for file, c in zip(files, DRAWS):
        np.savez(file, BI=c.G, h=c.h.conj(), f=c.f)
    with pytest.raises(ValueError, match="one by one") as refusal:
        il.load_channels(*files, G="BI", axes={"G": "NM"}, conjugate=iter("h"), noise_power=np.ones(3))
    assert pasted(refusal) == DRAWS
    with pytest.raises(ValueError, match="one by one") as refusal:
        read_channels(list(map(str, files)), {"G": "BI"}, {}, ["h"], 30)
    assert pasted(refusal) == DRAWS


def test_the_line_keeps_a_file_that_all_draws_share():
    np.savez("fixed.npz", G=C.G, noise_power=1)
    for i, c in enumerate(DRAWS):
        np.savez(f"{i}.npz", h1=c.h[0], h2=c.h[1], h3=c.h[2], f=c.f)
    with pytest.raises(ValueError, match="one by one") as refusal:
        il.load_channels("fixed.npz", [f"{i}.npz" for i in range(5)], h="h*")
    assert pasted(refusal) == [changed(c, G=C.G) for c in DRAWS]


def test_no_line_is_shown_that_would_fail():
    np.savez("a.npz", G=C.G, h=C.h)
    np.savez("b.npz", G=C.G, f=C.f)
    with pytest.raises(ValueError, match="'G' is ambiguous"):
        il.load_channels("a.npz", "b.npz", noise_power=1)


def matrix(text):
    with open("G.csv", "w", encoding="utf-8", newline="") as file:
        file.write(text)
    return Catalogue(["G.csv"]).read("G", "G").array.tolist()


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("label", ["near\nwall", "user\r\n1", 'a "b",\n\n# c', "UE 1\nat 28 GHz", "user 1"])
def test_quoted_labels_may_hold_line_breaks_and_delimiters(delimiter, place, label):
    labels = ["x", "y", "z"]
    labels[place] = label
    parts = pd.DataFrame(C.f.copy().view(float), labels, ["re\n1", "im\n1", "re\n2", "im\n2"])
    assert matrix(parts.to_csv(sep=delimiter, index_label="name")) == C.f.tolist()


@pytest.mark.parametrize("text", ["user 1\t1.5\t2\nuser 2\t3\t4\n", "1.5\t2\tuser 1\n3\t4\tuser 2\n"])
def test_the_number_in_a_label_is_not_a_column(text):
    assert matrix(text) == [[1.5, 2], [3, 4]]


def test_line_numbers_count_the_breaks_inside_quotes():
    with pytest.raises(ValueError, match="'3x' on line 4, column 2"):
        matrix('"a\nb\nc",1.5,2\nd,3x,4\n')


def test_stray_quotes_never_swallow_rows():
    assert matrix('"Channel data\n1.5,2,a 5"dish\n3,4,\n') == [[1.5, 2], [3, 4]]
    with pytest.warns(UserWarning, match="span lines that were read as rows"):
        assert matrix('1.5,2,wall\n3,4,"\n5,6,"\n') == [[1.5, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a,1.5,2\nTotal,1.5,2\n", "'Total' was read as one of the rows"),
        (",1.5,2\nGrand total:,1.5,2\n", "'Grand total:' was read as one of the rows"),
        ("1.5,2,a\n1.5,2,MEAN\n", "'MEAN' was read as one of the rows"),
        ("a,row_sum\n1.5,2\n1.5,2\n", "'row_sum' was read as one of the columns"),
        ("ant1,ant2,ant3\n1.5,2,\n1.5,2,\n", "'ant3' is empty"),
    ],
)
def test_a_total_or_an_empty_column_brings_a_warning(text, said):
    with pytest.warns(UserWarning, match=said):
        assert matrix(text) == [[1.5, 2], [1.5, 2]]


@pytest.mark.parametrize(
    "text", ["Mean gains\n1.5,2\n3,4\n", "mean 1,1.5,2\nmean 2,3,4\n", "summer,1.5,2\nwall,3,4\n"]
)
def test_other_labels_bring_none(text):
    assert matrix(text) == [[1.5, 2], [3, 4]]


def test_a_notebook_shows_the_warning_that_explains_its_error():
    np.savez("others.npz", h=C.h, f=C.f)
    pd.DataFrame([*C.G, C.G.sum(axis=0)], [*"abcdefg", "Total"], ["x", "y"]).to_csv("G.csv")
    with pytest.warns(UserWarning, match="'Total'"), pytest.raises(ValueError, match="do not fit"):
        read_channels(["G.csv", "others.npz"], {}, {}, [], 30)
