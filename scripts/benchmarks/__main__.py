"""Time seqtrawl beside the peers that are installed, check the hits, and write tables and plots."""

import argparse
import os
import sys
from pathlib import Path

import platformdirs

from benchmarks import complete, exact, jobs, routes, scale, scaling, scored, serving, spliced
from benchmarks.data import Data
from benchmarks.report import Report
from benchmarks.running import Bench

SECTIONS = {
    "index": complete.indexing,
    "complete": complete.matching,
    "scaling": scaling.scaling,
    "routes": routes.routes,
    "floods": routes.floods,
    "jobs": jobs.whole_jobs,
    "dna": scored.dna,
    "protein": scored.protein,
    "translated": scored.translated,
    "profiles": scored.profiles,
    "diagonals": scored.diagonals,
    "calibration": scored.calibration,
    "long": scored.long_queries,
    "transcripts": spliced.transcripts,
    "genes": spliced.proteins,
    "pairwise": exact.pairwise,
    "toolbox": exact.toolbox,
    "builds": scale.builds,
    "compact": scale.compact_builds,
    "scale": scale.queries,
    "latency": serving.latency,
    "threads": serving.threads,
    "busy": serving.busy,
    "reading": serving.reading,
}


def main() -> int:
    cache = os.environ.get("SEQTRAWL_BENCH") or platformdirs.user_cache_dir("seqtrawl-bench")
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"default: all of {', '.join(SECTIONS)}")
    parser.add_argument("--seed", type=int, default=1, help="draws other queries")
    parser.add_argument("--dir", type=Path, default=Path(cache), help="for data, indexes and results (%(default)s)")
    parser.add_argument("--publish", action="store_true", help="put the tables and plots into docs/benchmarks.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(sorted(unknown))}")
    bench, faults = Bench(Data(arguments.dir, arguments.seed)), []
    for name in arguments.sections or SECTIONS:
        report = Report(name, arguments.dir / "results")
        SECTIONS[name](bench, report)
        print(f"## {name}\n\n{report.save()}", flush=True)
        faults += report.faults
        if arguments.publish and not report.faults:
            report.publish(Path(__file__).parents[2] / "docs")
    print(f"The tables and plots are in {arguments.dir / 'results'}.", *faults, sep="\nWRONG: ", file=sys.stderr)
    return bool(faults)


sys.exit(main())
