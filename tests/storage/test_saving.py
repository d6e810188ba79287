"""Files under any name, of any size, on a full disk, and while other programs have them open."""

import os
import signal
import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pytest

import tcfock as tc
from tcfock.storage import atomic, container
from tcfock.storage.failsafe import FailSafeFile
from tests.helpers.platforms import needs_linux, needs_posix

H = tc.Bare(tc.Gas([tc.Bosons(2)], 1), tc.PlaneWave(5))


@pytest.fixture(scope="module")
def result():
    return tc.solve(H)


@pytest.fixture
def path(tmp_path, result):
    tc.save(tmp_path / "saved.h5", result)
    return tmp_path / "saved.h5"


@pytest.mark.parametrize("locking", [None, False])
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_is_open_here_loads(path, result, mode, locking):
    with h5py.File(path, mode, locking=locking) as file:
        assert tc.load(path).energy == result.energy == file["energies"][0]


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_is_open_elsewhere_loads(path, result, mode):
    script = f"import h5py, sys; f = h5py.File(sys.argv[1], {mode!r}); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, path], **pipes) as other:
        assert other.stdout.readline()
        assert tc.load(path).energy == result.energy
        other.communicate(b"\n")


def test_a_file_in_the_middle_of_an_edit_is_called_open(path):
    with h5py.File(path, "r+") as file:
        del file["energies"]
        file.flush()
        with pytest.raises(tc.FileFormatError, match=r"open for writing.*Close it"):
            tc.load(path)
    with pytest.raises(tc.FileFormatError, match="damaged"):
        tc.load(path)


def test_a_read_only_file_is_refused(path, result):
    path.chmod(0o444)
    before = path.stat()
    for write in (lambda: tc.save(path, result), lambda: tc.solve(H, checkpoint=path)):
        with pytest.raises(tc.InputError, match=r"read-only.*chmod"):
            write()
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    assert tc.load(path).energy == result.energy


@needs_posix
@pytest.mark.parametrize(
    "name",
    ["波" * 81 + ".h5", "🙂" * 63 + ".h5", "a" * 255, "~run.h5", "~/run.h5", "caf\udce9.h5"],
    ids=["cjk", "emoji", "longest", "tilde", "in-home", "latin-1"],
)
def test_any_name_that_the_system_takes(name, result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for _ in range(2):
        tc.save(name, result)
    assert tc.load(name).energy == result.energy and os.listdir() == [name.removeprefix("~/")]


@needs_posix
@pytest.mark.parametrize("name", ["波" * 86, "a\0b", "loop"], ids=["long", "null", "loop"])
def test_a_name_that_it_does_not_take_is_refused(name, result, tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(tc.InputError, match="choose another name"):
        tc.save(tmp_path / name, result)


@pytest.mark.parametrize("layout", [np.ravel, np.asarray, np.transpose])
def test_an_array_is_not_copied(path, layout):
    array = layout(np.arange(4e6).reshape(2, -1))
    tracemalloc.start()
    try:
        container.write(path, "checkpoint", {}, {"vector": array, "none": np.empty((0, 3))})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    with container.read(path, "checkpoint") as (_, _, arrays):
        assert np.array_equal(arrays["vector"], array) and arrays["none"].shape == (0, 3)
    assert peak < array.nbytes / 10


@needs_linux
@pytest.mark.slow
def test_a_large_vector_on_a_disk_that_fills_at_any_point(path):
    """A limit on file size makes writes fail as a full disk does."""
    script = """
import os, resource, sys, numpy as np
from tcfock.storage import container
path, arrays = sys.argv[1], {"vector": np.ones(30_000_000)}
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
container.write(path + ".large", "result", {}, {})
before = peak()
container.write(path + ".large", "result", {}, arrays)
size = os.path.getsize(path + ".large")
os.remove(path + ".large")
for room in (0, 50, 3000, 10**6, 10**8, size - 1):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        container.write(path, "result", {}, arrays)
    except OSError as error:
        print(error.strerror)
print(peak() - before)
"""
    before = path.read_bytes()
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    *errors, growth = done.stdout.splitlines()
    assert errors == ["File too large"] * 6 and int(growth) < 3e7
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_at_any_write_leaves_the_old_file(path, result, monkeypatch, failure):
    real, writes = atomic.write_all, []

    def write_all(file, content):
        writes.append(len(content))
        if len(writes) == doomed:
            raise failure
        real(file, content)

    monkeypatch.setattr(atomic, "write_all", write_all)
    doomed = 0
    tc.save(path, result)
    before, count = path.read_bytes(), len(writes)
    for doomed in range(1, count + 1):  # noqa: B007 - write_all reads it
        writes.clear()
        with pytest.raises(type(failure)):
            tc.save(path, result)
        assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]
    assert count > 5


@pytest.mark.parametrize("method", ["seek", "write", "truncate", "flush"])
def test_ctrl_c_inside_hdf5_leaves_the_old_file(path, monkeypatch, method):
    real, before = getattr(FailSafeFile, method), path.read_bytes()

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return real(*arguments)

    monkeypatch.setattr(FailSafeFile, method, interrupted)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            tc.save(path, tc.solve(H, states=2))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_what_could_not_be_written_is_still_read_back(tmp_path):
    (tmp_path / "draft").write_bytes(b"abcd")
    with (tmp_path / "draft").open("rb", buffering=0) as file:
        output = FailSafeFile(file)
        output.seek(3)
        output.write(b"XY")
        output.seek(1)
        assert output.read(5) == b"bcXY\0"
        with pytest.raises(OSError):
            output.check()


@needs_posix
@pytest.mark.parametrize("name", ["run.h5", "a long name [with brackets] of a checkpoint.h5"])
def test_the_next_write_removes_what_a_killed_one_left(tmp_path, name):
    script = """
import os, signal, sys
from tcfock.storage import atomic
with atomic.replacing(sys.argv[1]) as file:
    os.kill(os.getpid(), signal.SIGKILL)
"""
    path = tmp_path / name
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    assert [one.suffix for one in tmp_path.iterdir()] == [".part"]
    tc.solve(H, checkpoint=path)
    assert list(tmp_path.iterdir()) == [path]


@needs_posix
def test_a_write_in_progress_and_other_files_are_left_alone(path, result):
    others = {path.with_name(name) for name in (".saved.h5.notes.part", ".other.h5.0123abcd.part")}
    for other in others:
        other.touch()
    with atomic.replacing(path) as file:
        tc.save(path, result)
        file.write(b"last")
    assert path.read_bytes() == b"last" and set(path.parent.iterdir()) == {path, *others}


@needs_posix
def test_a_handler_installed_from_c_is_kept(path):
    script = """
import faulthandler, signal, sys
from tcfock.storage import container
signal.signal(signal.SIGUSR1, lambda *_: print("handled"))
faulthandler.register(signal.SIGUSR1, all_threads=False, chain=True)
container.write(sys.argv[1], "result", {}, {})
signal.raise_signal(signal.SIGUSR1)
"""
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert done.stdout == "handled\n" and "most recent call first" in done.stderr
