"""Writing changes only what was asked for, and closed streams cost no result."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, cli

from sojourn import SojournError
from sojourn.render.files import write_file

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and attributes")


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("file").write_text("earlier\n")
    yield Path("file")
    assert not list(tmp_path.glob(".*.part"))


def shell(arguments):
    script = ["sh", "-c", f'"$@" {arguments}', "sh", *COMMAND]
    return subprocess.run(script, capture_output=True, text=True)


def test_a_log_keeps_its_content(file):
    assert shell("examples raid6 -o /dev/stdout >> file").returncode == 0
    assert file.read_text() == "earlier\n" + cli("examples", "raid6").out


@pytest.mark.parametrize("folder", ["/dev/fd", "/proc/self/fd", "/proc/thread-self/fd"])
@pytest.mark.parametrize("mode", ["a", "w"])
def test_a_descriptor_is_written_where_it_stands(file, folder, mode):
    with file.open(mode) as log:
        Path("link").symlink_to(name := f"{folder}/{log.fileno()}")
        print("first", file=log, flush=True)
        write_file(name, "second\n")
        write_file("link", "third\n")
        print("last", file=log)
    assert file.read_text() == "earlier\n" * (mode == "a") + "first\nsecond\nthird\nlast\n"


def test_a_descriptor_for_reading_is_not_written(file):
    file.write_text("param a=1\n")
    with file.open() as source:
        with pytest.raises(SojournError, match="cannot write"):
            write_file(name := f"/dev/fd/{source.fileno()}", "new")
        assert cli("fmt", name).out == "param a = 1\n"
    assert file.read_text() == "param a=1\n"


def test_a_named_pipe_stays_one(file):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_file("pipe", "new")
        assert reader.read() == "new" and Path("pipe").is_fifo()


CHANGES = {
    "mode": lambda file: file.chmod(0o640),
    "owner": lambda file: os.chown(file, 1234, -1),
    "group": lambda file: os.chown(file, -1, 1234),
    "link": lambda file: os.link(file, "twin"),
    "attribute": lambda file: os.setxattr(file, "user.origin", b"plant"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_only_the_content_changes(file, change):
    def facts():
        status = file.stat()
        return status.st_mode, status.st_uid, status.st_gid, status.st_nlink, os.listxattr(file)

    try:
        CHANGES[change](file)
    except OSError:
        pytest.skip("not for this user or this file system")
    before = facts()
    Path("link").symlink_to(file)
    for text in ("longer than it was\n", "short\n"):
        write_file("link", text)
        assert (file.read_text(), facts()) == (text, before)


@pytest.mark.parametrize("failing", ["wb", "r+b"])
@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
def test_a_failed_write_loses_nothing(file, monkeypatch, failing, fault):
    os.link(file, "twin")
    usual, faults = Path.open, [fault]

    def open_once_badly(path, mode="r", *arguments, **options):
        if mode == failing and faults:
            with usual(path, mode) as stream:
                stream.write(b"the first half of the new")
            raise faults.pop()
        return usual(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", open_once_badly)
    with pytest.raises((SojournError, KeyboardInterrupt)):
        write_file(file, "the first half of the new text, and the second")
    assert file.read_text() == Path("twin").read_text() == "earlier\n"


@pytest.mark.parametrize("stderr", ["2>&-", "2>/dev/full"])
def test_a_warning_with_nowhere_to_go(file, stderr):
    file.write_text("param unused = 1\nstate A up\nstate B down\nA -> B rate 1\nB -> A rate 1\n")
    usual, run = cli("solve", file), shell(f"solve file {stderr}")
    assert "warning" in usual.err
    assert (run.returncode, run.stdout) == (0, usual.out)


def test_a_closed_standard_output_matters_only_if_it_is_used(file):
    run = shell("examples raid6 >&-")
    assert run.returncode == 1 and run.stderr.endswith("standard output is closed\n")
    assert shell("examples raid6 -o file >&- <&- 2>&-").returncode == 0
    assert file.read_text() == cli("examples", "raid6").out
