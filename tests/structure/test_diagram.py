"""Diagrams, read back from what Graphviz makes of them."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import graphviz
import pytest
from support import cli

import sojourn
from sojourn.dsl.printer import quote
from sojourn.render.diagram import graphviz_process

SMALL = """
    param λ = 0.25
    param c = 0.5
    activity repair ~ weibull(shape = 2, scale = 8)
    state A up "both work"
    state B up [busy]
    state C down [busy]
    A -> {B: c, C: 1 - c} rate 2 * λ
    B -> A on repair
    B -> C rate λ
    C -> B on repair
"""
CHAIN = "param n = 3\nvar x: 0..n = 0\ndown when x == n\nwhen x < n -> x += 1 rate n - x"


@pytest.fixture(scope="module")
def diagram():
    return sojourn.loads(SMALL).diagram()


def words(svg):
    texts = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    return [" ".join((text.text or "").split()) for text in texts]


def test_the_marks_of_the_field(diagram):
    assert isinstance(diagram, graphviz.Digraph)
    layout = json.loads(diagram.pipe("json"))
    nodes = {node["name"]: node for node in layout["objects"]}
    assert (nodes["A"]["shape"], nodes["C"]["shape"]) == ("ellipse", "box")
    assert nodes["A"]["fillcolor"] != nodes["C"]["fillcolor"]
    name = {node["_gvid"]: node["name"] for node in layout["objects"]}
    edges = {(name[edge["tail"]], name[edge["head"]]): edge for edge in layout["edges"]}
    assert ("the start", "A") in edges and len(edges) == 6
    assert edges["B", "A"]["style"] == "dashed" and edges["B", "C"]["arrowhead"] == "onormal"
    shown = set(words(diagram._repr_mimebundle_()["image/svg+xml"]))
    assert {"• A", "• B", "◦ C", "both work", "[busy]", "(1 − c)·2·λ", "repair"} <= shown
    assert {"up", "down", "regeneration point", "repair ~ weibull(shape = 2, scale = 8)"} <= shown


def test_rendering_needs_no_dot_and_no_fonts(diagram, tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(graphviz_process, "_FONT_FOLDERS", ())
    path = pickle.loads(pickle.dumps(diagram)).render(outfile=tmp_path / "a.pdf", cleanup=True)
    assert [file.name for file in tmp_path.iterdir()] == ["a.pdf"]
    assert path == str(tmp_path / "a.pdf")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert diagram.render("b", tmp_path).endswith("b.svg")
    assert capfd.readouterr() == ("", "")


def test_threads_draw_alike(diagram):
    with ThreadPoolExecutor(3) as pool:
        pictures = set(pool.map(diagram.pipe, ["png"] * 3))
    assert len(pictures) == 1 and pictures.pop().startswith(b"\x89PNG")


def test_labels_are_drawn_as_typed():
    texts = [
        "a:b",
        "<b>x</b>",
        'say "x"',
        "end\\",
        "\\N \\G \\l",
        "&amp; &",
        "{a|b}",
        "]]> <!--",
        "[]",
    ]
    names = ["node", "edge", "graph", "strict", "digraph", "subgraph", "λ", "S1", "S2"]
    text = "".join(f"state {n} up {quote(t)}\n" for n, t in zip(names, texts, strict=True))
    model = sojourn.loads(
        f"model {quote('<t> & ' + texts[3])}\n{text}node -> edge rate 1 if 1 < 2 else 3"
    )
    shown = words(model.diagram(direction="down").pipe("svg"))
    assert {*texts, "• node", "graph", "1 if 1 < 2 else 3"} <= set(shown)


def test_rules_are_drawn_with_each_state_s_own_rate():
    run = cli("draw", "-", "--no-legend", stdin=CHAIN)
    assert run.out.startswith("digraph") and "regeneration point" not in run.out
    assert all(label in run.out for label in ("x=2", " n ", " n − 2 "))
    assert 'label=" 2 "' in cli("draw", "-", "--values", stdin=CHAIN).out


@pytest.mark.parametrize(
    ("name", "start"), [("a.svg", b"<?xml"), ("a.PNG", b"\x89PNG"), ("a.dot", b"digraph")]
)
def test_the_ending_chooses_the_format(tmp_path, name, start):
    assert cli("draw", "-", "-o", tmp_path / name, stdin="state A up").status == 0
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_large_model_is_refused_or_drawn_in_part():
    run = cli("draw", "-", "--set", "n=1e12", stdin=CHAIN)
    assert run.status == 1 and "--nearest" in run.err
    source = sojourn.loads(CHAIN, {"n": 999}).diagram(nearest=2).source
    assert "x=1" in source and "x=2" not in source and "2 of 1,000 states" in source


def test_wrong_calls(tmp_path, diagram):
    assert cli("draw", "kamal_priority", "-o", tmp_path / "a.jpeg").status == 2
    model = sojourn.loads(SMALL)
    for call in (
        lambda: model.draw(tmp_path / "a.txt"),
        lambda: model.draw(None),
        lambda: model.diagram(direction="up"),
        lambda: model.diagram(nearest=0),
        lambda: diagram.pipe("nonsense"),
    ):
        with pytest.raises(sojourn.SojournError):
            call()
    assert not list(tmp_path.iterdir())


def test_a_layout_that_takes_too_long_is_given_up(diagram, monkeypatch):
    monkeypatch.setattr(graphviz_process, "_TIMEOUT", 0)
    with pytest.raises(sojourn.SojournError, match="no layout"):
        diagram.pipe("svg")


def test_a_model_shows_itself_in_a_notebook():
    html = sojourn.loads('model "<i>"\nparam a = 1 "<u>"\nstate A up\nA -> A rate a')._repr_html_()
    assert "data:image/svg+xml" in html and "<i>" not in html and "&lt;u&gt;" in html
    assert "More than 40 states" in sojourn.loads(CHAIN, {"n": 10**12})._repr_html_()
