"""The kernel cache under damage and on awkward machines, with kernels of one line."""

import ast
import errno
import fcntl
import os
import shutil
import tempfile
from pathlib import Path

import numba
import pytest
from helpers import birth_death
from test_processes import output, start

import evosim
from evosim.jit import cache, cache_key, compiling

PACKAGE = Path(evosim.__file__).parent

INCREMENT = """
from evosim.jit.machine_code import cached_cfunc

@cached_cfunc("int64(int64)")
def entry(n):
    return n + 1
"""
MINIMUM = """
from evosim.jit.machine_code import cached_beside
from evosim.jit.primitives import minimum

entry = cached_beside(__file__, minimum)
"""
PREAMBLE = f"""
import os, signal, threading, time
from evosim.jit.cache import compiled_entry
INCREMENT = {INCREMENT!r}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EVOSIM_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(cache, "_entries", {})
    return tmp_path / "cache"


def was_cached():
    """Get a kernel as a new process would, and check it."""
    cache._entries.clear()
    entry = cache.compiled_entry(INCREMENT)
    assert entry.ctypes(41) == 42
    return entry.cache_hits == 1


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize(
    "damage",
    [
        lambda raw: b"",
        lambda raw: raw[:-1],
        lambda raw: raw[:256] + bytes(512) + raw[768:],
        lambda raw: raw[:400] + bytes([raw[400] ^ 1]) + raw[401:],
    ],
    ids=["empty", "cut", "zeroed block", "one bit"],
)
def test_damaged_machine_code_is_never_loaded(folder, damage):
    assert not was_cached()
    for file in filter(Path.is_file, list(folder.rglob("*"))):
        if file.stat().st_size > 400:
            file.write_bytes(damage(file.read_bytes()))
    assert [was_cached(), was_cached()] == [False, True]


def test_another_kernels_code_and_an_edited_source_are_not_run(folder):
    cache.compiled_entry(INCREMENT.replace("+ 1", "+ 2"))
    (other,) = folder.rglob("*.nbc")
    was_cached()
    (own,) = set(folder.rglob("*.nbc")) - {other}
    shutil.copy(other, own)
    (source,) = own.parent.glob("*.py")
    source.write_text("raise SystemExit")
    assert not was_cached()
    assert source.read_text() == INCREMENT


def test_a_driver_is_kept_in_our_folder_whatever_numbas_is(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "numba"))
    for hits in (0, 1):
        cache._entries.clear()
        entry = cache.compiled_entry(MINIMUM, warm_up=(0.0, 0.0))
        assert (entry(2.0, 1.0), entry.stats.cache_hits.total()) == (1, hits)
    assert [file.parents[1] for file in tmp_path.rglob("*.nb?")] == [folder]


def test_a_full_disk_is_a_warning(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing(errno.ENOSPC))
        with pytest.warns(evosim.EvosimWarning, match="No space left.*EVOSIM_CACHE_DIR"):
            assert not was_cached()
    assert not list(folder.rglob("*.tmp"))
    assert [was_cached(), was_cached()] == [False, True]


def test_an_unwritable_folder_gives_way_to_a_private_one(folder, tmp_path):
    folder.write_text("a file, so that even root cannot make a folder in it")
    assert [was_cached(), was_cached()] == [False, True]
    (tmp_path / f"evosim-{os.getuid()}").chmod(0o777)  # others could now have planted code there
    with pytest.warns(evosim.EvosimWarning, match="cannot be kept"):
        assert not was_cached()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_dead_holders_marker_stops_nobody(folder, monkeypatch, code):
    folder.mkdir()
    (folder / f"evosim_kernel_{cache_key.cache_key(INCREMENT)}.lock").write_text("7\nother-node\n")
    monkeypatch.setattr(fcntl, "flock", failing(code))
    monkeypatch.setattr(compiling, "LONGEST_WAIT", -1)  # any wait would be for ever
    assert [was_cached(), was_cached()] == [False, True]


def test_a_stuck_holder_of_the_lock_is_passed(folder, monkeypatch):
    folder.mkdir()
    monkeypatch.setattr(compiling, "LONGEST_WAIT", 0.1)
    with (folder / f"evosim_kernel_{cache_key.cache_key(INCREMENT)}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert [was_cached(), was_cached()] == [False, True]


def test_a_disabled_compiler_is_named(monkeypatch):
    assert evosim.simulate  # imported now, or its kernels would stay plain for later tests
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(evosim.UsageError, match="NUMBA_DISABLE_JIT"):
        evosim.simulate(birth_death(), 1)


@pytest.mark.slow
def test_every_engine_names_a_compiler_that_was_disabled_from_the_start():
    script = """
import evosim, helpers, pytest
timed = helpers.birth_death(interventions=[{"at": 0.5, "set": {"death": "2"}}])
for model in (helpers.birth_death(), timed, evosim.load("evolving_refuge")):
    for method in ("exact", "tau"):
        with pytest.raises(evosim.UsageError, match="NUMBA_DISABLE_JIT"):
            evosim.simulate(model, 1, method=method)
"""
    output(start(script, NUMBA_DISABLE_JIT=1))


@pytest.mark.slow
def test_processes_that_start_together_compile_once():
    script = PREAMBLE + "print(compiled_entry(INCREMENT).cache_hits)"
    assert sorted(map(output, [start(script), start(script)])) == ["0", "1"]


@pytest.mark.slow
def test_ctrl_c_while_numba_loads_its_registries_leaves_it_usable():
    script = """
from numba.core.typing.context import BaseContext
signal.signal(signal.SIGINT, signal.default_int_handler)
insert = BaseContext.insert_attributes

def interrupted(context, template):
    BaseContext.insert_attributes = insert
    signal.raise_signal(signal.SIGINT)
    insert(context, template)

BaseContext.insert_attributes = interrupted
source = INCREMENT.replace("n + 1", "(n + 1).real")
try:
    compiled_entry(source)
except KeyboardInterrupt:
    entry = compiled_entry(source)
    print(entry.ctypes(1), entry.cache_hits, signal.getsignal(2) is signal.default_int_handler)
"""
    assert output(start(PREAMBLE + script)) == "2 0 True"


@pytest.mark.slow
def test_a_child_that_is_forked_during_a_compilation_can_compile():
    script = """
import __main__
compiling = threading.Event()
slow = "import __main__, time; __main__.compiling.set(); time.sleep(0.5)" + INCREMENT
threading.Thread(target=compiled_entry, args=(slow,)).start()
compiling.wait()
if os.fork() == 0:
    signal.alarm(100)
    os._exit(compiled_entry(INCREMENT).ctypes(6))
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert output(start(PREAMBLE + script)) == "7"


@pytest.fixture
def key_in(monkeypatch):
    """The key of a source as a new process would find it, with evosim installed in a folder."""

    def forget():
        cache_key.cache_key.cache_clear()
        for memo in (cache_key._text, cache_key._file_of_module, cache_key._imports_of_file):
            memo.cache_clear()

    def key(installation, source, imported_at=float("inf")):
        forget()
        monkeypatch.setattr(cache_key, "_INSTALLATION", installation)
        monkeypatch.setattr(cache_key, "IMPORTED_AT", imported_at)
        return cache_key.cache_key(source)

    yield key
    forget()


def test_the_key_follows_the_imports_and_nothing_else(tmp_path, key_in):
    source = "from evosim.stochastic.timed.driver import drive"
    original = key_in(PACKAGE.parent, source)
    shutil.copytree(PACKAGE, tmp_path / "evosim", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "evosim/plots/muller.py").write_text("")
    assert key_in(tmp_path, source) == original
    assert key_in(tmp_path, source, imported_at=0) != original  # changed under the process
    with (tmp_path / "evosim/model/agenda.py").open("a") as file:
        file.write("CONSTANT = 2\n")
    assert key_in(tmp_path, source) != original


def test_the_key_sees_every_import_at_the_top_of_a_module():
    for path in PACKAGE.rglob("*.py"):
        names = set()
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, path
                names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
        files = {cache_key._file_of_module(name) for name in names if name.startswith("evosim")}
        assert files - {None} <= set(cache_key._imports_of_file(path)), path
