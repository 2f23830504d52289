"""What a power loss leaves in the embedded server's folder."""

from contextlib import closing, contextmanager

import pytest

from slicewright.model.errors import SlicewrightError
from slicewright.settings import Settings
from slicewright.store.database import Database
from slicewright_producer.stack.supervisor import embedded_server
from tests.support import run_cli


@contextmanager
def opened(folder):
    with embedded_server(Settings(), folder) as (settings, *_), closing(Database(settings)) as database:
        yield database


@pytest.fixture
def written(tmp_path):
    """The file, its content up to an acknowledged write, and the next write's bytes."""
    with opened(tmp_path) as database:
        database.write("SET", "kept", b"ends in zeros\0\0")
        (path,) = tmp_path.glob("appendonlydir/*.incr.aof")
        kept = path.read_bytes()
        database.write("SET", "torn", "x")
    return path, kept, path.read_bytes()[len(kept) :]


def test_zeros_after_any_part_of_the_last_write_are_cut_off_and_a_copy_is_kept(tmp_path, written):
    path, kept, last = written
    for cut, zeros in ((0, 1), (1, 4096), (6, 200_000), (len(last) // 2, 9), (len(last) - 1, 1), (len(last), 512)):
        path.write_bytes(damaged := kept + last[:cut] + bytes(zeros))
        with opened(tmp_path) as database:
            torn = b"x" if cut == len(last) else None
            assert database.read(("GET", "kept"), ("GET", "torn")) == [b"ends in zeros\0\0", torn]
        assert max(tmp_path.glob("*.damaged")).read_bytes() == damaged
    with opened(tmp_path):
        assert len(list(tmp_path.glob("*.damaged"))) == 6


def test_an_export_recovers_the_folder_and_says_so(tmp_path, written):
    path, kept, _ = written
    path.write_bytes(kept + bytes(100))
    done = run_cli("export", "--data-dir", tmp_path)
    assert (done.returncode, '"kept"' in done.stdout, ".damaged" in done.stderr) == (0, True, True)


def test_damage_before_later_writes_is_named_and_left_alone(tmp_path, written):
    path, kept, last = written
    path.write_bytes(damaged := kept + bytes(100) + last)
    with pytest.raises(SlicewrightError, match=path.name), opened(tmp_path):
        pass
    assert path.read_bytes() == damaged
