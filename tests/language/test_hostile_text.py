"""Names and descriptions stay text in the output of every command."""

import ast
import csv
import io
import json
import re
import shutil
import subprocess
from html import unescape
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from support import cli

import sojourn
from sojourn.dsl import parse
from sojourn.dsl.printer import quote

# Each piece would end a string, a comment or a tag in some format, or begin a command.
TEXT = (
    '=1+1 "]; rogue [x="a:b" </title></text><rogue onload=x>&amp; --> \'\'\' """ ; rogue() */'
    r" \rogue{} $\rogue{$ ^^5crogue % _ & # ~ {0} [bold] \N \l"
    "\x1b[31m\x07\x9b\u202e\ufffe\\"
)
# Each name is a keyword of Python, DOT or PRISM, or has a meaning in LaTeX or SymPy.
MODEL = f"""
model {quote(TEXT)}
param lambda = 0.5 {quote(TEXT)}
param __import__ = 2 {quote(TEXT)}
param x_1_ = 0.25
param E = 3
activity class ~ erlang(k = 2, rate = __import__) {quote(TEXT)}
state node up [script] {quote(TEXT)}
state None up [busy] {quote(TEXT)}
state endmodule down {quote(TEXT)}
state _ down
node -> None rate (lambda # {TEXT}
  * E) as graph
None -> {{node: x_1_, _: 1 - x_1_}} on class
None -> endmodule rate lambda
endmodule -> node on class
_ -> node rate E
measure def = fraction(script) + frequency(graph) {quote(TEXT)}
measure math = x_1_ * def
"""
OVER = ("--over", "lambda=0.1..1")
# `simulate` prints through the code of `solve`, and compiling its kernels takes long.
TABULAR = {
    "solve": ["--states"],
    "kernel": [],
    "curve": ["--times", "1,2", "--measure", "def"],
    "sweep": ["--over", "__import__=1,2", "--measure", "def"],
    "compare": ["MODEL", "--measure", "def", "--over", "E=1..1.1"],
    "threshold": ["--measure", "def", "--equals", 0.8, *OVER],
    "sensitivity": ["--measure", "def"],
    "optimize": ["--maximize", "def", *OVER],
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.rel").write_text(MODEL, encoding="utf-8")

    def output(command, *arguments, file=None):
        done = cli(command, "m.rel", *("m.rel" if a == "MODEL" else a for a in arguments))
        assert done.status == 0, done.err
        text = (tmp_path / file).read_text(encoding="utf-8") if file else done.out
        assert not re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]", text + done.out + done.err)
        return text

    return output


def svg_text(svg):
    root = ElementTree.fromstring(svg)
    assert not [node for node in root.iter() if "rogue" in node.tag or "onload" in node.attrib]
    return "".join(root.itertext())


@pytest.mark.parametrize("command", TABULAR)
def test_tables_csv_and_json(command, run):
    assert run(command, *TABULAR[command])
    assert json.loads(run(command, *TABULAR[command], "--format", "json"))
    for row in csv.reader(io.StringIO(run(command, *TABULAR[command], "--format", "csv"))):
        assert not [cell for cell in row if re.match(r"\s*[=+@]|-\D", cell) and cell != "-inf"]


def test_check(run):
    assert "[bold]" in run("check")


@pytest.mark.parametrize("command", ["curve", "sweep", "compare", "sensitivity"])
def test_plots(command, run):
    svg_text(run(command, *TABULAR[command], "--plot", "p.svg", file="p.svg"))


def test_dot_and_svg(run):
    import pygraphviz

    assert "rogue" not in pygraphviz.AGraph(string=run("draw")).nodes()
    drawn = re.sub(r"\s", "", svg_text(run("draw", "-o", "d.svg", file="d.svg")))
    assert r"<rogueonload=x>&amp;" in drawn and r"\N\l" in drawn


def test_html(run):
    tags, texts = [], []
    reader = HTMLParser()
    reader.handle_starttag = lambda tag, attributes: tags.extend([tag, *dict(attributes)])
    reader.handle_data = texts.append
    reader.feed(run("report", "-o", "r.html", file="r.html"))
    assert not {"rogue", "onload"} & set(tags)
    assert "<rogue onload=x>&amp;" in "".join(texts)


def test_latex(run, tmp_path):
    report = run("report", "-o", "r.tex", file="r.tex")
    formulas = run("formula", "--measure", "def", "--format", "latex")
    formulas = formulas.partition(r"\begin{document}")[2].removesuffix("\\end{document}\n")
    table = run("sweep", *TABULAR["sweep"], "--format", "latex")
    assert not re.search(r"\\rogue|\^\^", re.sub("(?m)^%.*", "", report + formulas + table))
    if shutil.which("pdflatex"):
        both = report.replace(r"\end{document}", formulas + table + r"\end{document}")
        (tmp_path / "r.tex").write_text(both, encoding="utf-8")
        command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-draftmode", "r.tex"]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL)
        assert done.returncode == 0, done.stdout[-1500:]


def test_generated_python(run):
    source = run("formula", "--measure", "def", "--measure", "math", "--format", "python")
    names = {node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)}
    assert names and "rogue" not in names
    compile(source, "<generated>", "exec")


def test_prism_and_back(run):
    run("convert", "-o", "m.prism", file="m.prism")
    done = cli("convert", "m.prism", "--up", "up", "-o", "back.rel")
    assert done.status == 0, done.err
    before, after = (cli("solve", m, "--format", "json").json for m in ("m.rel", "back.rel"))
    expected = pytest.approx(before["measures"]["mtsf"]["value"], rel=1e-12, abs=0)
    assert after["measures"]["mtsf"]["value"] == expected


def test_the_formatter_keeps_the_model(run, tmp_path):
    assert cli("fmt", "m.rel").status == 0
    assert parse((tmp_path / "m.rel").read_text(encoding="utf-8")) == parse(MODEL)


# Graphviz's escapes, an entity, and each way in which an SVG names its own parts.
SVG_WORDS = r'\G \N \E \L \n \\ &lt; url(#node1) id="node1" href="#node1" fill="url(#graph0)"'
SVG_MODEL = (
    f"model {quote(SVG_WORDS)}\nstate A up {quote('url(#node1)')}\nstate B down\nA -> B rate 1"
)


def test_the_title_of_a_diagram_is_kept():
    root = ElementTree.fromstring(sojourn.loads(SVG_MODEL).diagram().pipe("svg"))
    assert SVG_WORDS in [node.get("{http://www.w3.org/1999/xlink}title") for node in root.iter()]


def test_a_report_renames_the_parts_of_a_figure_and_no_text(tmp_path):
    assert cli("report", "-", "-o", tmp_path / "r.html", stdin=SVG_MODEL).status == 0
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    diagram, *plots = re.findall(r"<svg.*?</svg>", page, re.DOTALL)
    assert ">url(#node1)<" in diagram and SVG_WORDS in unescape(diagram)
    names = re.findall(r' id="([^"]+)"', "".join(re.findall("<[^>]*>", page)))
    used = re.findall(r'(?:href="|clip-path="url\()#([^")]+)', "".join(plots))
    assert len(set(names)) == len(names) and used and set(used) <= set(names)


def test_latex_keeps_every_script(tmp_path):
    names = ["отказ", "率", "λόγος", "größe_đ", "λ1", "λ_1"]
    text = "".join(f"param {name} = 1\n" for name in names)
    model = sojourn.loads(text + f"state A up\nstate B down\nA -> B rate {' * '.join(names)}")
    table = model.sweep({name: [1] for name in names}, "mtsf").to_latex()
    formulas = model.formula(["mtsf"]).text("latex")
    header = next(line for line in table.splitlines() if " & " in line).split(" & ")
    assert header[:2] == names[:2] and len(set(header)) == len(names) + 1
    assert "?" not in table and r"\text{отказ}" in formulas
    if shutil.which("pdflatex"):
        both = formulas.replace(r"\begin{document}", r"\begin{document}" + table)
        (tmp_path / "t.tex").write_text(both, encoding="utf-8")
        command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-draftmode", "t.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=120)
