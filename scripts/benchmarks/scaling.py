"""Time against the database's size, beside the linear scan and Myers' bounds."""

import random

import numpy as np
from matplotlib.figure import Figure

from benchmarks.data import DNA, PROTEIN, mutate, write_fasta
from benchmarks.engine import time_a_query
from benchmarks.report import Report
from benchmarks.running import Bench
from seqtrawl_indexer.index import Index
from seqtrawl_server.kernels.match.ends import BY_COST, BY_SCAN

_MILLIONS = (1, 4, 16, 64, 256)
_LENGTH, _QUERIES = 100, 4000
# The letters, the edits tried, and the bound on the exponent: a constant, and a factor of the error rate.
_ALPHABETS = {"DNA": (DNA, (4, 8, 12, 16, 20), 0.22, 2.3), "protein": (PROTEIN, (10, 20, 30, 40), 0.17, 1.4)}


def _random_million(letters: str, number: int) -> str:
    picks = np.random.default_rng(number).integers(len(letters), size=1_000_000)
    return np.frombuffer(letters.encode(), np.uint8)[picks].tobytes().decode()


def _random_index(bench: Bench, name: str, letters: str, millions: int) -> Index:
    path = bench.work / f"uniform-{name}-{millions}.fa"
    if not path.exists():
        write_fasta(path, ((f"r{number}", _random_million(letters, number)) for number in range(millions)))
    index = Index(bench.index(path))
    index.verify()  # maps its pages
    return index


def scaling(bench: Bench, report: Report) -> None:
    figure, rows, rng = Figure((11, 4.5)), [], random.Random(bench.data.seed)
    for axes, (name, (letters, ks, constant, factor)) in zip(figure.subplots(1, 2), _ALPHABETS.items(), strict=True):
        indexes, first = [_random_index(bench, name, letters, size) for size in _MILLIONS], _random_million(letters, 0)
        for k, route in [*((k, BY_COST) for k in ks), (ks[0], BY_SCAN)]:
            starts, times = rng.sample(range(len(first) - _LENGTH), _QUERIES), []
            queries = [mutate(first[start : start + _LENGTH], k, letters, rng) for start in starts]
            for index in indexes:
                seconds, counts = time_a_query(index, queries, k, route)
                report.must_be_zero(f"planted {name} queries missed at k = {k}", counts.count(0))
                times.append(1000 * seconds)
            exponent, scan = np.polyfit(np.log(_MILLIONS), np.log(times), 1)[0], route == BY_SCAN
            errors, bound = f"{k}%{', scan' * scan}", "" if scan else f"{constant + factor * k / _LENGTH:.2f}"
            label = f"{errors}: $N^{{{exponent:.2f}}}$" + ("" if scan else f", bound {bound}")
            axes.loglog(_MILLIONS, times, "k--o" if scan else "-o", label=label)
            rows.append([name, errors, times[0], times[-1], f"{exponent:.2f}", bound])
        axes.set(title=name, xlabel="database, millions of letters", ylabel="milliseconds a query")
        axes.set_xticks(_MILLIONS, map(str, _MILLIONS))
        axes.legend(fontsize="small", loc="upper left")
    report.plot(figure, "Time against the database's size")
    report.table(["Letters", "Errors", "ms at 1 Mb", "ms at 256 Mb", "Fitted exponent", "Myers' bound"], rows)
