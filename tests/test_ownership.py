"""No file that seqtrawl did not write is ever removed."""

import errno
import os
import subprocess
import sys

import msgpack
import pytest

import seqtrawl
from seqtrawl import DamagedIndexError, InputError
from seqtrawl_indexer import ownership

TWO_RECORDS = ">n\nGGGGGGGGG\n>ew\nCCCCCCCCC\n"


def furnish(folder):
    """What a user may keep beside an index. Returns a check that it is all there."""
    files = {"notes.txt": "mine", ".hidden": "", "in.fa": TWO_RECORDS, "shard9.text": "alone", "old/deep/names": "list"}
    links = {"latest": "notes.txt", "broken": "nowhere", "up": "..", "old/back": "../in.fa"}
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    for name, target in links.items():
        (folder / name).symlink_to(target)
    (folder / "empty").mkdir()

    def check():
        assert {name: (folder / name).read_text() for name in files} == files
        assert {name: os.readlink(folder / name) for name in links} == links
        assert (folder / "empty").is_dir()

    return check


def names(folder):
    return [record.name for record in seqtrawl.open(folder).records()]


@pytest.fixture
def folder(database, tmp_path):
    database([("old", "ACGT")])
    return tmp_path / "db0.trawl"


@pytest.mark.parametrize("append", [False, True])
@pytest.mark.parametrize("lacking", ["", "swaps", "links"])
def test_a_rebuild_keeps_all_that_is_the_users(folder, monkeypatch, caplog, append, lacking):
    def refuse(*paths, **flags):
        raise OSError(errno.EPERM, "no links here")

    if lacking == "swaps":
        monkeypatch.setattr(ownership.ctypes, "CDLL", lambda name: None)
    if lacking == "links":
        monkeypatch.setattr(os, "link", refuse)
    check, subfolder = furnish(folder), (folder / "old").stat().st_ino
    for name in ("shard1.text", "shard1.text.kept"):
        (folder / name).write_text(name)
    (folder / "shard1.table").mkdir()
    (folder / "shard1.table/x").write_text("x")
    folder.chmod(0o750)
    seqtrawl.build_index(folder / "in.fa", folder, shard_size=10, append=append)
    check()
    seqtrawl.verify_index(folder)
    assert names(folder) == ["old"] * append + ["n", "ew"]
    kept = {"shard1.text.kept": "shard1.text.kept", "shard1.text.kept.kept": "shard1.text", "shard1.table.kept/x": "x"}
    assert {name: (folder / name).read_text() for name in kept} == kept
    assert len(list(folder.rglob("*.kept"))) == 3
    assert "it is kept as shard1.text.kept.kept" in caplog.text
    assert folder.stat().st_mode & 0o777 == 0o750
    assert lacking == "swaps" or (folder / "old").stat().st_ino == subfolder
    assert not list(folder.parent.glob(".*"))


def test_a_file_that_is_saved_during_the_swap_is_kept(folder, monkeypatch):
    def saving(old, new):
        ownership.link_foreign(old, new)
        (old / "notes.txt").unlink()
        for name in ("notes.txt", "late", "old/late"):
            (old / name).write_text("later")

    furnish(folder)
    monkeypatch.setattr("seqtrawl_indexer.publish.link_foreign", saving)
    seqtrawl.build_index(folder / "in.fa", folder)
    texts = [(folder / name).read_text() for name in ("notes.txt", "notes.txt.kept", "late", "old/late")]
    assert texts == ["mine", "later", "later", "later"]


def test_an_index_is_rebuilt_from_inside_its_folder(folder, monkeypatch):
    check = furnish(folder)
    monkeypatch.chdir(folder)
    assert seqtrawl.build_index("in.fa", ".").info()[:3] == ("db0", "dna", 2)
    check()


@pytest.mark.parametrize("damage", ["no manifest", "empty manifest", "altered manifest", "no arrays", "newer"])
def test_a_damaged_index_is_rebuilt_and_leaves_nothing_of_itself(database, tmp_path, damage):
    database([(f"r{n}", "ACGT" * n) for n in range(1, 4)], shard_size=1, translated=True)
    folder = tmp_path / "db0.trawl"
    manifest = folder / "manifest.msgpack"
    whole = manifest.read_bytes()
    newer = msgpack.packb(msgpack.unpackb(whole) | {"format_version": 99})
    manifest.write_bytes(
        {"empty manifest": b"", "altered manifest": whole[:-1] + b"?", "newer": newer}.get(damage, whole)
    )
    for path in {"no manifest": [manifest], "no arrays": set(folder.iterdir()) - {manifest}}.get(damage, ()):
        path.unlink()
    with pytest.raises(DamagedIndexError, match="rebuild"):
        seqtrawl.open(folder)
    check, fresh = furnish(folder), tmp_path / "fresh.trawl"
    for target in (folder, fresh):
        seqtrawl.build_index(folder / "in.fa", target)
    check()
    furnish(fresh)
    assert sorted(os.listdir(folder)) == sorted(os.listdir(fresh))


@pytest.mark.parametrize("manifest", [b"", b"text", msgpack.packb({"magic": "another program"})])
def test_another_programs_folder_is_left_alone(tmp_path, manifest):
    check = furnish(tmp_path)
    theirs = {"manifest.msgpack": manifest, "names": b"a", "lengths": b"1", "descriptions": b"b"}
    for name, content in theirs.items():
        (tmp_path / name).write_bytes(content)
    for append in (False, True):
        with pytest.raises(InputError, match="is not a seqtrawl index, so it is left alone"):
            seqtrawl.build_index(tmp_path / "in.fa", tmp_path, append=append)
    check()
    assert {name: (tmp_path / name).read_bytes() for name in theirs} == theirs


KILLED_AT_EACH_STEP = """
import os, pathlib, signal, sys, seqtrawl
from test_ownership import furnish
os.fsync = lambda descriptor: None  # only a power cut would tell
seqtrawl.build_index("old.fa", "x.trawl")
check, folder = furnish(pathlib.Path("x.trawl")), pathlib.Path("x.trawl")
before = sorted(folder.rglob("*"))
for step in range(1, 1000):
    if not (child := os.fork()):
        left = step
        def count(event, _):
            global left
            left -= event in ("os.rename", "os.link", "os.mkdir", "os.remove", "os.rmdir", "ctypes.dlsym")
            if not left: os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(count)
        seqtrawl.build_index("x.trawl/in.fa", "x.trawl", shard_size=10, threads=1)
        os._exit(0)
    killed = os.waitpid(child, 0)[1]
    check()
    seqtrawl.verify_index("x.trawl")
    print(*(record.name for record in seqtrawl.open("x.trawl").records()), sep="")
    seqtrawl.build_index("old.fa", "x.trawl")
    check()
    assert sorted(folder.rglob("*")) == before
    if not killed: break
"""


def test_a_build_killed_at_any_step_leaves_the_old_index_or_the_new_and_the_users_files(tmp_path, request):
    (tmp_path / "old.fa").write_text(">old\nACGT\n")
    program = f"import sys; sys.path.append({str(request.path.parent)!r})" + KILLED_AT_EACH_STEP
    seen = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True).split()
    assert seen == sorted(seen, reverse=True)
    assert min(seen.count("old"), seen.count("new")) > 10
    assert set(seen) == {"old", "new"}
    assert not list(tmp_path.glob(".*"))


def test_a_users_files_in_the_staging_folder_stay(folder):
    stage = folder.with_name(".db0.trawl.partial")
    checks = [furnish(stage), furnish(stage / "shards")]
    seqtrawl.build_index(stage / "in.fa", folder)
    assert names(folder) == ["n", "ew"]
    for check in checks:
        check()


@pytest.mark.parametrize("way", ["clear", "evict", "change", "translate"])
def test_the_cache_removes_only_its_own(tmp_path, command, monkeypatch, way):
    source, other, root = tmp_path / "a.fa", tmp_path / "b.fa", tmp_path / "cache/indexes"
    for file in (source, other):
        file.write_text(">a\nATGAAATGGCATGAATATTTTGAT\n")
    seqtrawl.open(source)
    (entry,) = root.iterdir()
    abandoned = root / f".{'0' * 16}-{'0' * 16}.trawl.partial/index"
    abandoned.mkdir(parents=True)
    (abandoned / "names").touch()
    seqtrawl.build_index(source, root / "mine.trawl")
    checks = [furnish(folder) for folder in (root, entry, root / "notes.trawl", root / ".download.partial")]
    if way == "clear":
        assert command("cache", "--clear").out == ""
    elif way == "evict":
        monkeypatch.setenv("SEQTRAWL_CACHE_GB", "0")
        seqtrawl.open(other)
    elif way == "change":
        source.write_text(">a\nAC\n")
        seqtrawl.open(source)
    else:
        assert next(seqtrawl.open(source).match("MKWHEYFD", k=0)).target_frame == 1
    assert (entry / "names").exists() == (way == "translate")
    assert not abandoned.parent.exists()
    assert names(root / "mine.trawl") == names(source) == ["a"]
    for check in checks:
        check()
