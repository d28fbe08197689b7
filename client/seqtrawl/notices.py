"""Which notices are worth a line each, on standard error or in the log."""

from seqtrawl_common.errors import Notice

SHOWN_CUTS = 10
# How `search` ends a notice of words that it skipped, and what it may call them. Most runs have many such notices.
_UNSEEDED = " did not seed"
_REMEDIES = {"masked words": "--mask none", "over-frequent words": "--max-word-count 0"}


class Tally:
    """Of one job's notices of kind `cut`."""

    def __init__(self) -> None:
        self.cuts = 0  # other than by skipped words
        self._unseeded, self._first, self._causes = 0, "", set[str]()

    def shows(self, notice: Notice) -> bool:
        """Count it, and say whether it gets a line of its own."""
        if notice.kind != "cut":
            return True
        if notice.message.endswith(_UNSEEDED):
            self._unseeded, self._first = self._unseeded + 1, self._first or notice.message
            self._causes.update(cause for cause in _REMEDIES if cause in notice.message)
            return False
        self.cuts += 1
        return self.cuts <= SHOWN_CUTS

    def unseeded(self, details: str) -> str:
        """One line on all the skipped words, if there were any. `details` says where each query's are told."""
        if self._unseeded < 2:
            return self._first
        causes = [f"{cause} ({remedy} uses them)" for cause, remedy in _REMEDIES.items() if cause in self._causes]
        return f"in {self._unseeded:,} queries, {' or '.join(causes)}{_UNSEEDED}; {details}"
