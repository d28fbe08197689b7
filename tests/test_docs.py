"""The examples of the README and the manual run, and print what they say. Their links lead somewhere."""

import gzip
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

import seqtrawl
from conftest import serving
from making import fasta, twobit
from seqtrawl.cli.parser import given_options, parse
from seqtrawl_common.serve_options import configure

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(?ms)^(<!-- not run: [^\n]*\n)?```(\w*)\n(.*?)^```\n")
# These install, or are other people's programs.
NOT_OURS = re.compile(r"(?m)^(scripts/|sudo |pip |gfClient |blastdbcmd ).*$")
SERVE = re.compile(r"(?m)^seqtrawl (serve .*?)( +#.*)?$")


def blocks(page):
    return [(language, code) for excuse, language, code in BLOCK.findall(page.read_text()) if language and not excuse]


@pytest.fixture(scope="module")
def served(world, tmp_path_factory):
    index = tmp_path_factory.mktemp("docs") / "ecoli.trawl"
    seqtrawl.build_index(ROOT / "examples/ecoli.fa.xz", index)
    with serving(index, "--quiet", "--http", "127.0.0.1:0") as found:
        yield {"127.0.0.1:7878": found.address, "127.0.0.1:8080": urlsplit(found.url).netloc}


@pytest.fixture
def folder(world, tmp_path):
    """With a file of each name that the examples use."""
    bases, proteins = world.genome["chr"], list(world.proteins.items())
    genome = [("chr1", bases), ("chr2", bases[::-1]), ("chrM", world.genome["plasmid"])]
    reads = [(f"r{at}", bases[at : at + 100]) for at in range(0, 400, 40)]
    texts = {
        "reads.fq": "".join(f"@{name}\n{read}\n+\n{'I' * 100}\n" for name, read in reads),
        "plasmids.gb": f"LOCUS       p 200 bp DNA circular\nORIGIN\n        1 {world.element}\n//\n",
        "pairs.tsv": f"pair\t{bases[:20]}\t{bases[100:120]}\n",
        "guides.fa": fasta([("guide", bases[:20])]),
        "peptides.fa": fasta([("peptide", world.enzyme[:15])]),
        **dict.fromkeys(["transcripts.fa", "a.fa", "b.fa"], fasta(reads[:1])),
        **dict.fromkeys(["queries.fa", "query.fa", "proteins.fa"], fasta(proteins[:1])),
        "swissprot.fa": fasta(proteins),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "genome.fa.gz").write_bytes(gzip.compress(fasta(genome).encode()))
    (tmp_path / "genome.2bit").write_bytes(twobit(genome))
    for name, target in (("examples", ROOT), ("proto", ROOT), ("proteins.trawl", world.folder)):
        (tmp_path / name).symlink_to(target / name)
    return tmp_path


def without_serving(code):
    """`serve` would take a fixed port and never end, so its line is only checked."""
    for line, _ in SERVE.findall(code):
        arguments = parse(shlex.split(line))
        configure(arguments.config, given_options(arguments) | {"indexes": arguments.indexes})
    return SERVE.sub("", code)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, served, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment, printed = os.environ | {"PATH": path, "no_proxy": "127.0.0.1"}, ""
    runners = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
    for language, code in blocks(page):
        if language == "text":
            assert printed == code
        elif language == "js":
            if not shutil.which("npm"):
                pytest.skip("Node is not installed")
            (folder / "match.cjs").write_text(code)
        elif language == "toml":
            (folder / "config.toml").write_text(code)
            assert configure(str(folder / "config.toml"), {}).indexes[0] == str(folder / "genome.trawl")
        elif language in runners:
            code = without_serving(NOT_OURS.sub("", code))
            for documented, real in served.items():
                code = code.replace(documented, real)
            done = subprocess.run([*runners[language], code], cwd=folder, env=environment, capture_output=True)
            assert done.returncode == 0, f"{code}\n{done.stderr.decode()}"
            printed = done.stdout.decode()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", BLOCK.sub("", page.read_text())):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]
