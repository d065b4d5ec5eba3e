"""Fill the measured tables of the README and the docs from the CSV files of the published course.

A page marks the place of a table with the lines `<!-- table: name -->` and `<!-- end -->`, where the name is
that of a function below. `make course` fills every such block, and a test fails if one is out of date.
"""

import math
import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "outputs" / "reference"
PAGES = [ROOT / "README.md", *(ROOT / "docs" / f"{name}.md" for name in ("paper", "performance", "bounds"))]
BLOCK = re.compile(r"<!-- table: (\w+) -->\n.*?<!-- end -->", re.S)

PAPERS_METHODS = ["ADMM", "ADMM, projected", "SDR, Scheme 1", "SDR, Scheme 2"]
# In multicast the power only scales every SNR, so one power is enough.
USUAL = {
    "multicast, 1 mW": "Multicast",
    "downlink, 1 mW": "Downlink at 1 mW",
    "downlink, 1 W": "Downlink at 1 W",
}


def read(name, *index):
    return pd.read_csv(REFERENCE / f"{name}.csv", index_col=list(index))


def rounded(value):
    """A time or a ratio, to two significant figures, since timings do not repeat more closely."""
    value = float(f"{value:.2g}")
    decimals = max(1 - math.floor(math.log10(value)), 0)
    return f"{value:,.{decimals}f}"


def markdown(rows):
    """A table from a list of dictionaries, each of which maps the headings to the text of one row."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def table_i():
    table = read("table1", "method")
    return [
        {
            "Method": method,
            "The paper's min SNR (linear)": "{:.2f}".format(table.loc[method, "paper's min SNR"]),
            "Our min SNR (linear)": f"{table.loc[method, 'min SNR']:.2f}",
        }
        for method in PAPERS_METHODS
    ]


def ratios_against_paper():
    table = read("table1_against_paper", "method")
    return [
        {"Method": method} | {heading.capitalize(): f"{ratio:.3f}" for heading, ratio in row.items()}
        for method, row in table.iterrows()
    ]


def claims():
    return [
        {
            "Figure": str(number),
            "Claim": claim[0].upper() + claim[1:],
            "Verdict": row.verdict,
            # A leading apostrophe keeps a spreadsheet from computing the text.
            "Evidence": row.evidence.removeprefix("'").partition(", at K = ")[0],
            "At K": row.evidence.partition(", at K = ")[2],
        }
        for number in (1, 2)
        for claim, row in read(f"fig{number}_claims", "claim").iterrows()
    ]


def tuned(comparison, peer):
    """The name of the peer's setting that the speed notebook quotes for this comparison."""
    quoted = read("peers", "comparison").loc[[comparison]].method
    return quoted[quoted.str.startswith(peer)].item()


def timing(comparison, method):
    """The columns that compare a method with irslab, which is the first method of every comparison."""
    row = read("speed", "comparison").loc[comparison].set_index("method").loc[method]
    return {
        "irslab's time (ms)": rounded(row.ms / row["time / first"]),
        "Time ratio": rounded(row["time / first"]),
        "Peer's mean loss (dB)": f"{-row['dB over first']:z.3f}",
        "Peer's worst loss (dB)": f"{-row['worst over first']:z.3f}",
    }


def fixed_beam_peers(problems):
    rows = []
    for name, problem in problems.items():
        circle = f"{name}, unit modulus"
        for peer, comparison, method in (
            ("Printed ADMM, tuned", name, tuned(name, "printed")),
            ("SCA by CVXPY, tuned", name, tuned(name, "cvxpy_sca")),
            ("pymanopt, tuned", circle, tuned(circle, "pymanopt")),
            ("irslab's `admm`", name, "admm"),
        ):
            rows.append({"Problem": problem, "Peer": peer} | timing(comparison, method))
    return rows


def peers():
    problems = {"designed beam": "Multicast", "random beam": "Multicast, random beam", "downlink": "Downlink"}
    return fixed_beam_peers(problems)


def usual_peers():
    return fixed_beam_peers({f"usual, {name}": problem for name, problem in USUAL.items()})


def headline():
    def row(job, peer, ms, ratio):
        return {"Job": job, "Compared with": peer, "irslab's time (ms)": ms, "Times as fast": ratio}

    def timed(job, peer, comparison, method):
        columns = timing(comparison, method)
        return row(job, peer, columns["irslab's time (ms)"], columns["Time ratio"])

    rows = []
    for job, name in ("Multicast surface", "designed beam"), ("Downlink surface", "downlink"):
        circle = f"{name}, unit modulus"
        rows.append(timed(job, "The paper's ADMM, tuned", name, tuned(name, "printed")))
        rows.append(timed(job, "pymanopt, tuned", circle, tuned(circle, "pymanopt")))
        rows.append(timed(job, "The paper's ADMM, all 10,000 iterations", name, "printed"))
    scip = read("exact_scip", "case").loc["usual, N = 32"]
    return [
        *rows,
        timed("Multicast upper bound", "CVXPY with SCS", "relaxation", "scs"),
        timed("Multicast beam and surface", "The paper's alternation", "joint multicast", "alternating"),
        row("One-bit global optimum", "SCIP", *map(rounded, scip[["median time (ms)", "median time ratio"]])),
    ]


def designs():
    problems = {f"joint {mode}": mode.capitalize() for mode in ("multicast", "downlink")}
    problems |= {f"joint {name.replace(', ', ', usual, ')}": f"{text}, usual" for name, text in USUAL.items()}
    return [{"Problem": problem} | timing(name, "alternating") for name, problem in problems.items()]


def surfaces():
    table = read("speed", "comparison").loc["surfaces"].set_index("method")
    names = {"1 bit": "`Discrete(1)`", "2 bits": "`Discrete(2)`", "practical": "`Practical()`"}
    return [
        {
            "Surface": surface,
            "Time of `auto` (ms)": rounded(table.ms[f"{name}, auto"]),
            "Loss of `auto` (dB)": f"{-table['dB over first'][f'{name}, auto']:.2f}",
            "Loss of `rounding` (dB)": f"{-table['dB over first'][f'{name}, rounding']:.2f}",
        }
        for name, surface in names.items()
    ]


def sum_rate():
    rows = []
    for scenario in "Rician", "Pan et al.":
        name = f"sum rate, {scenario}"
        table = read("speed", "comparison").loc[name].set_index("method")
        ours, peer = table.loc["design"], table.loc[tuned(name, "wmmse")]
        rows.append(
            {
                "Scenario": scenario,
                "irslab's rate (bit/s/Hz)": f"{ours.score:.2f}",
                "Peer's rate (bit/s/Hz)": f"{peer.score:.2f}",
                "irslab's time (ms)": rounded(ours.ms),
                "Time ratio": rounded(peer["time / first"]),
            }
        )
    return rows


def bound_times():
    bounds = {
        "relaxation": "`upper_bound`, multicast",
        "design relaxation, multicast": "`design_bound`, multicast",
        "design relaxation, downlink": "`design_bound`, downlink",
    }
    rows = []
    for name, bound in bounds.items():
        columns = timing(name, "scs")
        rows.append({"Bound": bound} | {key: columns[key] for key in ("irslab's time (ms)", "Time ratio")})
    return rows


def as_saved(name, index, renamed=None):
    """A table as the speed notebook shows it, with values in dB to two decimals and the others rounded."""
    rows = []
    for label, row in read(name, index).rename(columns=renamed or {}).iterrows():
        cells = {index: label}
        for heading, value in row.items():
            if heading.endswith("(dB)"):
                cells[heading] = f"{value:z.2f}"
            elif heading == "draws" or heading.endswith(("(MB)", "(%)")):
                cells[heading] = f"{value:,.0f}"
            else:
                cells[heading] = rounded(value)
        rows.append({heading[0].upper() + heading[1:]: str(text) for heading, text in cells.items()})
    return rows


def hard_cases():
    """For each function and mode, the case with the worst loss and the slowest case."""
    table = read("hard_cases", "case")
    # In multicast, more power or less noise only scales every SNR, so these cases repeat two others.
    table = table[~table.index.str.endswith(("multicast, high SINR", "multicast, usual, 1 W"))]
    groups = table.groupby(lambda case: tuple(case.split(", ")[:2]))
    telling = {*groups["worst loss (dB)"].idxmax(), *groups["time (ms)"].idxmax()}
    rows = as_saved("hard_cases", "case", {"time ratio to one start": "time as a multiple of one start's"})
    return [without(row, "Draws") for row in rows if row["Case"] in telling]


def without(row, heading):
    return {key: text for key, text in row.items() if key != heading}


def few_bits():
    return as_saved("few_bits", "case")


def exact_proofs():
    return [row for row in as_saved("exact_proofs", "case") if "1 bit" in row["Case"]]


def exact_scip():
    return as_saved("exact_scip", "case")


def bound_gaps():
    renamed = {"time ratio to the solver": "bound's time as a multiple of the solver's"}
    return [row for row in as_saved("bound_gaps", "problem", renamed) if "N = 64" not in row["Problem"]]


def gaps(name):
    """A table of proved gaps, whose other columns describe the setting."""
    return [
        {
            heading[0].upper() + heading[1:]: f"{float(text):.2f}"
            if heading.endswith("gap (dB)")
            else text.replace("inf", "∞").replace("-", "−")
            for heading, text in row.items()
        }
        for row in pd.read_csv(REFERENCE / f"{name}.csv", dtype=str).to_dict("records")
    ]


def usual_gaps():
    return [row for row in gaps("usual_gaps") if row["Elements N"] != "100"]


def blocked_gaps():
    return [row for row in gaps("blocked_gaps") if row["Rician factor of G"] != "1"]


def processes():
    return as_saved("processes", "process")


def filled(page):
    """The page's text, with every marked block made afresh."""

    def block(match):
        rows = globals()[match[1]]()
        return f"<!-- table: {match[1]} -->\n\n{markdown(rows)}\n\n<!-- end -->"

    return BLOCK.sub(block, page.read_text(encoding="utf-8"))


def fill_pages():
    for page in PAGES:
        page.write_text(filled(page), encoding="utf-8")
