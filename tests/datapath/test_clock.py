"""Which CPUs the BFD clock watches for stalls."""

from datapath.clock import CpusInUse

SECOND_NS = 10**9


def test_another_cpu_is_watched_only_while_it_forwards_the_labs_frames():
    cpus = CpusInUse(own=[5, 9])
    assert cpus.update([], 10 * SECOND_NS) == {5, 9}
    assert cpus.update([9, 63], 11 * SECOND_NS) == {5, 9, 63}
    assert cpus.update([], 11.9 * SECOND_NS) == {5, 9, 63}
    assert cpus.update([2], 12.1 * SECOND_NS) == {2, 5, 9}
