"""Good input, spoilt at random, gives a clean result or seqtrawl's own error."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fuzzing

SPLICES = st.lists(
    st.tuples(
        st.integers(0, 2000),
        st.integers(0, 3),
        st.binary(max_size=3) | st.sampled_from([b"9" * 12, b"\xff" * 4, b"\xc0", b"(", b"\n"]),
    ),
    max_size=3,
)


@pytest.mark.parametrize("target", fuzzing.TARGETS)
@settings(max_examples=400, derandomize=True, database=None, deadline=None)
@given(choice=st.integers(0, 9), splices=SPLICES)
def test_nothing_but_our_own_error_comes_out(target, choice, splices):
    seeds = fuzzing.TARGETS[target][1]
    data = bytearray(seeds[choice % len(seeds)])
    for at, removed, added in splices:
        data[at % (len(data) + 1) : at % (len(data) + 1) + removed] = added
    fuzzing.feed(target, bytes(data))
