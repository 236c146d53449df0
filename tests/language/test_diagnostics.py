"""A diagnostic has a kind, so that nothing depends on its wording."""

import pickle
from dataclasses import replace

import pytest

import sojourn
from sojourn.cli import terminal

STATES = "state A up\nstate B down\n"


def errors_of(text, **options):
    with pytest.raises(sojourn.ModelError) as caught:
        sojourn.loads(text, **options)
    return caught.value.diagnostics


def test_the_kind_is_no_part_of_equality():
    (found,) = errors_of(STATES + "A -> B rate speed")
    assert (found.kind, found.reason) == ("unknown name", "unknown name 'speed'")
    assert found == sojourn.Diagnostic("error", found.span, found.message, found.hint)


def test_a_pickle_without_a_kind_loads():
    (found,) = errors_of(STATES + "A -> B rate speed")
    del vars(found)["kind"]
    assert pickle.loads(pickle.dumps(found)).kind == "model"
    assert replace(found, severity="warning").kind == "model"


@pytest.mark.parametrize("typed", ["sped", "nspeed"])
def test_a_name_that_was_meant_is_not_called_unused(typed):
    text = f"{STATES}param speed = 1\nparam n = 2\nparam write = 3\nA -> B rate n * {typed}"
    found = pickle.loads(pickle.dumps(errors_of(text)))
    assert [d.message for d in found] == [
        "the parameter 'write' is never used",
        f"unknown name '{typed}'",
    ]
    assert "speed" in found[1].hint


def test_a_quoted_text_cannot_hide_the_other_faults_of_a_prism_file():
    text = 'ctmc\nconst "model type";\nconst int n = ;\n'
    with pytest.raises(sojourn.ModelError) as caught:
        sojourn.from_prism(text)
    assert [found.span.line for found in caught.value.diagnostics] == [2, 3]


def test_the_builder_keeps_a_hint_apart_from_its_reason():
    with pytest.raises(sojourn.SojournError) as caught:
        sojourn.Builder().param("2x", 1)
    assert caught.value.reason == "in the parameter 2x: '2x' is not a name"
    assert str(caught.value) == f"{caught.value.reason}\n  hint: {caught.value.hint}"


def test_only_the_severity_is_coloured(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "_styled", lambda severity: f"\x1b[31m{severity}:")
    terminal.show_diagnostics(errors_of(STATES + "A -> B rate x", name="an error:\x1b"))
    first = capsys.readouterr().err.splitlines()[0]
    assert first == "an error:\ufffd:3:13: \x1b[31merror: unknown name 'x'"
