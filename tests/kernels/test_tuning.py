"""The choice of tiles, and the threads' sharing of them."""

import json

import numpy as np
import pytest

from _seistomo_kernels.cpu import propagator, tuning
from _seistomo_kernels.cpu.layout import CpuLayout
from _seistomo_kernels.cpu.row_code import CodeOptions
from _seistomo_kernels.cpu.time_tiling import Tiling, schedule
from _seistomo_kernels.cuda import self_test
from _seistomo_kernels.scheme import Domain, Scheme

SOLID = Scheme("elastic", "zyx", 4, "float32")
LARGE = CpuLayout(Domain(SOLID, (300, 300, 304), "traction-free"))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(tuning, "_tuned", {})
    return tmp_path


def test_the_fastest_tiles_are_found_once_and_a_damaged_file_is_replaced(cache):
    start, timed = tuning.estimated_tiling(LARGE, 1), []
    best_width = round(1.5 * start.width)

    def timer(tiles):
        timed.append(tiles)
        return 1 + abs(np.log([tiles.width / best_width, tiles.height / start.height])).sum()

    assert tuning.tiling(LARGE, 1, timer).width == best_width
    [file], count = cache.iterdir(), len(timed)
    tuning._tuned.clear()
    assert (tuning.tiling(LARGE, 1, timer).width, len(timed)) == (best_width, count)
    for damaged in "[4, 0, 4, 1, 1]", "{", "7":
        file.write_text(damaged)
        tuning._tuned.clear()
        assert tuning.tiling(LARGE, 1, timer).width == best_width
        assert json.loads(file.read_text())[1] == best_width


def test_a_small_grid_is_not_tuned(cache):
    small = CpuLayout(Domain(SOLID, (50, 50, 64), "traction-free"))
    assert tuning.tiling(small, 1, None) == tuning.estimated_tiling(small, 1)
    assert not list(cache.iterdir())


class Threaded(propagator.CpuPropagator):
    def __init__(self, coefficients, sources, receivers, region, _):
        super().__init__(coefficients, sources, receivers, region, 6, Tiling(2, 9, 6, 2, team=3))


@pytest.mark.parametrize("scheme", [SOLID, Scheme("scalar", "zyx", 8, "float32", unit_moduli=True)])
def test_teams_that_share_space_give_the_bits_of_one_thread(scheme, monkeypatch):
    monkeypatch.setattr(propagator, "tiling", lambda *_: Tiling(2, 9, 6, 2))
    expected = self_test._run(propagator.CpuPropagator, scheme)
    np.testing.assert_equal(self_test._run(Threaded, scheme), expected)


@pytest.mark.parametrize("scheme", [Scheme("scalar", "zx", 8, "float32", unit_moduli=True)])
def test_the_form_of_the_code_changes_no_bit(scheme, monkeypatch):
    monkeypatch.setattr(propagator, "code_options", lambda _: CodeOptions(1, 10, None))
    expected = self_test._run(propagator.CpuPropagator, scheme)
    monkeypatch.setattr(
        propagator, "code_options", lambda each: CodeOptions(4, 0, each.strides[:2])
    )
    np.testing.assert_equal(self_test._run(propagator.CpuPropagator, scheme), expected)


def test_the_schedule_can_keep_32_threads_busy(measured):
    """Each chunk takes a time in proportion to its rows, and starts once it is allowed to."""
    threads = 32
    plan = schedule(LARGE, tuning.estimated_tiling(LARGE, threads))
    sizes = np.diff(plan.update_boxes[:, :2], axis=-1).prod(axis=1).ravel()
    work = np.diff(np.r_[0, np.cumsum(sizes)][plan.item_starts])
    ends, is_free_at = np.zeros((200, *work.shape)), np.zeros(threads)
    for time_tile, tile, chunk in np.ndindex(ends.shape):
        thread = (time_tile * plan.team + tile % plan.team) % threads
        awaited = time_tile - 1, plan.awaited_tiles[tile], plan.awaited_chunks[chunk]
        start = max(
            is_free_at[thread],
            ends[awaited] if time_tile else 0,
            ends[time_tile, tile - 1, chunk] if tile else 0,
        )
        is_free_at[thread] = ends[time_tile, tile, chunk] = start + work[tile, chunk]
    assert measured(len(ends) * work.sum() / ends.max() / threads) > 0.7
