"""The vector operations against numpy."""

from typing import Annotated

import numpy as np
import pytest

from seqtrawl_common.compiled import I8, I16, I32, I64, U8, U16, U32, U64, Array, OneOf, kernel
from seqtrawl_server.kernels import vector as v
from seqtrawl_server.kernels.radix_sort import SORT_ROOM, sort_keys

pytestmark = [pytest.mark.kernels, pytest.mark.vectors]
Lanes = Annotated[Array, OneOf(I8, U8, U16, I32, U32)]
Entries = Annotated[Array, OneOf(U8, U32)]


@kernel
def arithmetic(a: Lanes, b: Lanes, out: Lanes, numbers: I64):
    x, y, n = v.load(a, 0), v.load(b, 0), v.lanes(a)
    v.store(out, 0, (x + y) ^ (~x & 5) | y >> 2)
    v.store(out, n, v.add_saturated(x, y))
    v.store(out, 2 * n, v.select(x < y, v.maximum(x, 3), v.minimum(x, y) - 1))
    v.store(out, 3 * n, v.shift_up(x, y, 1))
    v.store(out, 4 * n, v.last_lane(x) + v.lane_numbers(x))
    numbers[0], numbers[1] = v.bits(x >= y), v.largest(x)


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.uint16, np.int32, np.uint32])
def test_arithmetic(dtype):
    limits, lanes = np.iinfo(dtype), v.VECTOR_BYTES // np.dtype(dtype).itemsize
    for seed in range(20):
        a, b = np.random.default_rng(seed).integers(limits.min, limits.max, (2, lanes), dtype, endpoint=True)
        out, numbers = np.empty(5 * lanes, dtype), np.empty(2, np.int64)
        arithmetic(a, b, out, numbers)
        expected = [
            (a + b) ^ (~a & 5) | b >> 2,
            np.clip(a.astype(np.int64) + b, limits.min, limits.max),
            np.where(a < b, np.maximum(a, 3), np.minimum(a, b) - 1),
            [b[-1], *a[:-1]],
            a[-1] + np.arange(lanes, dtype=dtype),
        ]
        assert out.tolist() == np.concatenate(expected).tolist()
        assert int(numbers[0]) % 2**64 == sum(1 << lane for lane in range(lanes) if a[lane] >= b[lane])
        assert numbers[1] == a.max()


@kernel
def accumulate(values: Annotated[Array, OneOf(I16, I32)]):
    v.store(values, 0, v.running_maximum(v.load(values, 0)))


@pytest.mark.parametrize("dtype", [np.int16, np.int32])
def test_running_maximum(dtype):
    rng, lanes = np.random.default_rng(0), v.VECTOR_BYTES // np.dtype(dtype).itemsize
    for _ in range(200):
        values = (rng.integers(-100, 0, lanes) + np.arange(lanes) * rng.integers(20)).astype(dtype)
        expected = np.maximum.accumulate(values)
        accumulate(values)
        assert values.tolist() == expected.tolist()


@kernel
def look_up(table: Entries, indices: Entries, out: Entries):
    v.store(out, 0, v.lookup(table, 3, v.load(indices, 0)))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint32])
def test_lookup_uses_the_low_five_bits(dtype):
    rng, lanes = np.random.default_rng(0), v.VECTOR_BYTES // np.dtype(dtype).itemsize
    for _ in range(20):
        table, indices = (rng.integers(0, np.iinfo(dtype).max, size, dtype) for size in (35, lanes))
        out = np.empty(lanes, dtype)
        look_up(table, indices, out)
        assert out.tolist() == table[3 + indices % 32].tolist()


@kernel
def look_up_bases(table: U32, indices: U32, out: U32):
    v.store(out, 0, v.lookup_bases(table, 3, v.load(indices, 0)))


def test_lookup_of_bases_uses_the_low_five_bits():
    rng, out = np.random.default_rng(0), np.empty(v.VECTOR_BYTES // 4, np.uint32)
    for _ in range(20):
        table, bases = rng.integers(0, 2**32, 35, np.uint32), rng.choice([1, 2, 4, 8], out.size)
        look_up_bases(table, (rng.integers(0, 2**27, out.size) * 32 + bases).astype(np.uint32), out)
        assert out.tolist() == table[3 + bases].tolist()


@kernel
def gather(text: U8, places: I64, tile: Annotated[Array, OneOf(U8, U16, U32, U64)]):
    v.gather_columns(text, places, 1, -2, tile, 0)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.uint32, np.uint64])
def test_gathered_columns(dtype):
    rng, size = np.random.default_rng(0), np.dtype(dtype).itemsize
    text, places = rng.integers(0, 255, 500, np.uint8), rng.integers(2, 480, v.VECTOR_BYTES // size + 1)
    places[1:3] = -40, 10**9
    tile = np.empty(v.GATHERED * (places.size - 1) // size, dtype)
    gather(text, places, tile)
    windows = np.array([text[place - 2 : place + 14] if 0 <= place < 500 else text[-16:] for place in places[1:]])
    assert tile.tolist() == windows.view(dtype).T.ravel().tolist()


@kernel
def sort(keys: I64, low_bit: int, spare: I64):
    sort_keys(keys, keys.size, low_bit, spare)


@pytest.mark.parametrize("count", [0, 1, 30, 41, 700, 5000])
def test_sort_is_stable(count):
    for span in (3, 2**20, 2**50):
        keys = np.random.default_rng(count).integers(-span * 64, span * 64, count)
        expected = keys[np.argsort(keys >> 6, kind="stable")]
        sort(keys, 6, np.empty(count + SORT_ROOM, np.int64))
        assert keys.tolist() == expected.tolist()
