"""`sojourn lsp` in a process of its own, driven by the client of pygls."""

import asyncio
import re
import subprocess
from collections import defaultdict
from itertools import count

import pytest
from lsprotocol import types as lsp
from pygls.lsp.client import LanguageClient
from support import COMMAND, cli

from sojourn.cli.commands import lsp as lsp_command
from sojourn.cli.lsp.positions import Positions
from sojourn.dsl.editing.offsets import TypedText
from sojourn.dsl.source import Span

MODEL = """\
param λ1 = 0.01 "failures per hour"
state Good up
state Bad down
Good -> Bad rate λ1
Bad -> Good rate 1
"""


class Editor(LanguageClient):
    """Waits for each answer, as a test would like to."""

    def __init__(self):
        super().__init__("editor", "1")
        self.loop, self.numbers = asyncio.new_event_loop(), count(1)
        self.published = defaultdict(asyncio.Queue)
        self.feature(lsp.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(
            lambda params: self.published[params.uri].put_nowait(params)
        )
        self.wait(self.start_io(*COMMAND, "lsp", "--stdio"))
        self.ask(lsp.INITIALIZE, lsp.InitializeParams(lsp.ClientCapabilities()))
        self.initialized(lsp.InitializedParams())

    def wait(self, awaitable):
        return self.loop.run_until_complete(asyncio.wait_for(awaitable, 120))

    def ask(self, method, params):
        async def answer():
            return await self.protocol.send_request_async(method, params)

        return self.wait(answer())

    def tell(self, method, params):
        async def send():
            self.protocol.notify(method, params)

        self.wait(send())

    def open(self, text):
        self.document = lsp.TextDocumentIdentifier(f"file:///{next(self.numbers)}.rel")
        item = lsp.TextDocumentItem(self.document.uri, "rel", 0, text)
        self.tell(lsp.TEXT_DOCUMENT_DID_OPEN, lsp.DidOpenTextDocumentParams(item))

    def change(self, text):
        version = lsp.VersionedTextDocumentIdentifier(next(self.numbers), self.document.uri)
        changes = [lsp.TextDocumentContentChangeWholeDocument(text)]
        self.tell(lsp.TEXT_DOCUMENT_DID_CHANGE, lsp.DidChangeTextDocumentParams(version, changes))
        return version.version

    def diagnostics(self, version=0):
        while (found := self.wait(self.published[self.document.uri].get())).version != version:
            pass
        return list(found.diagnostics)

    def at(self, method, line, character, **more):
        position, params = lsp.Position(line, character), lsp.METHOD_TO_TYPES[method][2]
        return self.ask(method, params(text_document=self.document, position=position, **more))

    def formatting(self):
        params = lsp.DocumentFormattingParams(self.document, lsp.FormattingOptions(4, True))
        return self.ask(lsp.TEXT_DOCUMENT_FORMATTING, params)

    async def server_exit(self, server):
        self.ending = server.returncode, await server.stderr.read()

    def quit(self):
        self.ask(lsp.SHUTDOWN, None)
        self.tell(lsp.EXIT, None)
        self.wait(self.stop())
        self.loop.close()


@pytest.fixture(scope="module")
def editor():
    editor = Editor()
    yield editor
    editor.quit()
    assert editor.ending == (0, b"")


def test_exit_without_shutdown():
    message = '{"jsonrpc": "2.0", "method": "exit"}'
    framed = f"Content-Length: {len(message)}\r\n\r\n{message}".encode()
    run = subprocess.run([*COMMAND, "lsp"], input=framed, capture_output=True)
    assert (run.returncode, run.stderr) == (1, b"")


def place(found):
    return found.start.line, found.start.character, found.end.line, found.end.character


def test_diagnostics_follow_the_typing(editor):
    editor.open(MODEL.replace("rate λ1", "rate λ2"))
    (error,) = (d for d in editor.diagnostics() if d.severity == lsp.DiagnosticSeverity.Error)
    assert place(error.range) == (3, 17, 3, 19) and "λ2" in error.message
    for end in range(len(MODEL)):
        editor.change(MODEL[:end])
    assert editor.diagnostics(editor.change(MODEL)) == []
    (warning,) = editor.diagnostics(editor.change(MODEL + "param spare = 1"))
    assert warning.severity == lsp.DiagnosticSeverity.Warning
    editor.tell(lsp.TEXT_DOCUMENT_DID_CLOSE, lsp.DidCloseTextDocumentParams(editor.document))
    assert editor.diagnostics(None) == []
    assert editor.at(lsp.TEXT_DOCUMENT_HOVER, 0, 6) is None


def test_a_new_file_has_no_faults(editor):
    editor.open("# to begin\n")
    assert editor.diagnostics() == []


def test_navigation_and_completion_in_a_file_that_does_not_parse(editor):
    editor.open(MODEL + "Good -> Bad rate (2 * lam")
    assert "never closed" in editor.diagnostics()[0].message
    hover = editor.at(lsp.TEXT_DOCUMENT_HOVER, 3, 18)
    assert "failures per hour" in hover.contents.value and hover.contents.value.endswith("= 0.01")
    assert place(editor.at(lsp.TEXT_DOCUMENT_DEFINITION, 3, 9).range) == (2, 6, 2, 9)
    uses = editor.at(lsp.TEXT_DOCUMENT_REFERENCES, 2, 7, context=lsp.ReferenceContext(False))
    assert [use.range.start.line for use in uses] == [3, 4, 5]
    outline = editor.ask(
        lsp.TEXT_DOCUMENT_DOCUMENT_SYMBOL, lsp.DocumentSymbolParams(editor.document)
    )
    assert [symbol.name for symbol in outline] == ["λ1", "Good", "Bad"]
    items = editor.at(lsp.TEXT_DOCUMENT_COMPLETION, 5, 25)
    (edit,) = (item.text_edit for item in items if item.filter_text.startswith("lam"))
    assert (edit.new_text, place(edit.range)) == ("λ1", (5, 22, 5, 25))
    assert editor.formatting() is None


def test_positions_count_utf16_units_of_the_text_as_typed(editor):
    # 𝜇 takes two units. The compiler drops the marks, and ends a line at U+2028; editors do not.
    lines = [
        "\ufeffparam \u200b𝜇 = 1 # \x0c😀",
        "state A up\u2028state B\u00adb down",
        "A -> Bb rate 𝜇 * \u200b𝜇\u200b * oops",
    ]
    editor.open("\r\n".join(lines))
    assert [place(d.range) for d in editor.diagnostics()] == [(2, 25, 2, 29)]
    assert place(editor.at(lsp.TEXT_DOCUMENT_HOVER, 2, 19).range) == (2, 19, 2, 21)
    assert place(editor.at(lsp.TEXT_DOCUMENT_DEFINITION, 2, 19).range) == (0, 8, 0, 10)
    assert place(editor.at(lsp.TEXT_DOCUMENT_DEFINITION, 2, 5).range) == (1, 17, 1, 20)
    assert editor.at(lsp.TEXT_DOCUMENT_HOVER, 99, 99) is None


@pytest.mark.parametrize(("encoding", "column"), [("utf-8", 8), ("utf-16", 5), ("utf-32", 4)])
def test_each_encoding_of_positions(encoding, column):
    typed = TypedText("a\r\nλ 𝜇 x\r\n", "")
    positions = Positions(typed, lsp.PositionEncodingKind(encoding))
    assert positions.offset(lsp.Position(1, column)) == 6
    assert positions.offset(lsp.Position(1, 99)) == 7
    assert place(positions.range(Span(typed.source, 6, 7))) == (1, column, 1, column + 1)
    assert place(positions.range(Span(typed.source, 7, 7))) == (1, column + 1, 1, column + 1)


def test_formatting(editor):
    editor.open('param x=1\r\nparam 𝜇2=2"😀"')
    (edit,) = editor.formatting()
    assert edit.new_text == 'param x  = 1\r\nparam 𝜇2 = 2  "😀"\r\n'
    assert place(edit.range) == (0, 0, 1, 15)
    editor.change(edit.new_text)
    assert not editor.formatting()


def test_a_huge_state_space_holds_nothing_up(editor):
    editor.open(
        "var x[i in 1..60]: 0..1 = 0\nup when x[1] == 0\nmeasure m = availability\n"
        "for i in 1..60: when true -> x[i] = 1 - x[i] rate 1"
    )
    assert editor.diagnostics() == []
    assert editor.at(lsp.TEXT_DOCUMENT_HOVER, 2, 15).contents.value.endswith("time up.")
    assert editor.diagnostics(editor.change("param x ="))


def test_without_pygls_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setattr(lsp_command, "find_spec", lambda name: None)
    run = cli("lsp")
    assert run.status == 1 and re.search("hint: .*pip install .*pygls", run.err)
