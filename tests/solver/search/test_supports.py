"""The loop that drops the weakest batch, on sets of numbers in place of beams."""

from cranopt.solver.search.supports import drop_weakest


def dropped(essential, **limits):
    tried = []

    def without(at, batch):
        tried.append(batch)
        return None if essential & set(batch) else at - set(batch)

    def weakest(at, needed):
        return sorted(at - needed)[:4]

    return drop_weakest(set(range(6)), weakest, without, **limits), tried


def test_a_batch_that_fails_is_halved_and_what_fails_alone_is_spared():
    left, tried = dropped({1})
    assert left == {1}
    assert tried == [[0, 1, 2, 3], [0, 1], [0], [1, 2, 3, 4], [1, 2], [1], [2, 3, 4, 5]]


def test_it_ends_with_its_trials_or_its_failures():
    assert dropped(set(), trials=1) == ({4, 5}, [[0, 1, 2, 3]])
    assert dropped({1}, failures=2) == (set(range(6)), [[0, 1, 2, 3], [0, 1]])
