import operator

import numpy as np
import pytest

from rawmill_gym.process.fusing import Program

OPERATORS = (
    *(operator.add, operator.sub, operator.mul, np.maximum, np.minimum),
    lambda a, b: a / (abs(b) + 1),
    lambda a, b: 2.5 * (a < b) - 1 * (a > 0.25),
    lambda a, b: a * ((a < 0) | ~(b < 0) & (b < 1)),
    lambda a, b: 1 - np.rint(np.minimum(np.maximum(a, -1e9), 1e9)),
    lambda a, b: np.stack([a, b, a]).cumsum(axis=0).min(axis=0),
)


@pytest.mark.parametrize("months", [1, 17, 256, 257, 1000])
@pytest.mark.parametrize("seed", range(6))
def test_random_formulas_give_numpys_numbers_bit_for_bit(seed, months):
    def formulas(given):
        random, values = np.random.default_rng(seed), list(given)
        for _ in range(80):
            a, b = (values[place] for place in random.integers(len(values), size=2))
            values.append(OPERATORS[random.integers(len(OPERATORS))](a, b))
        return ([values[place] for place in random.integers(len(values), size=30)],)

    first, later = np.random.default_rng(seed).normal(size=(2, 20, months))
    [results] = Program(formulas, [list(first[:, :1])])([later])
    np.testing.assert_array_equal(results, formulas(later)[0])


def test_whole_arrays_are_sliced_summed_and_updated_in_place_as_numpy_does():
    def formulas(block, named):
        parts = np.exp(block)
        parts *= np.array([[1.0], [2.0], [3.0]])
        parts /= parts.sum(axis=1, keepdims=True)
        parts[:, 0] += named["shift"]
        return parts, {"same": named["shift"], "row": parts[1]}

    random = np.random.default_rng(0)
    block = random.uniform(-10, 10, (300, 3, 2)).T  # not contiguous
    arguments = (block, {"unread": block[0], "shift": random.uniform(size=300)})
    before = block.copy()
    parts, named = Program(formulas, arguments)(arguments)
    np.testing.assert_array_equal(block, before)
    np.testing.assert_allclose(parts, formulas(*arguments)[0], rtol=1e-12)
    np.testing.assert_array_equal(named["row"], parts[1])
    np.testing.assert_array_equal(named["same"], arguments[1]["shift"])


def test_code_that_branches_on_a_value_is_refused():
    with pytest.raises(TypeError, match="cannot branch"):
        Program(lambda a: (a if a < 0 else 2 * a,), [np.ones(20)])


@pytest.mark.parametrize("rows", [1, 3])
def test_arguments_of_another_shape_are_refused(rows):
    program = Program(lambda a: (a[0] + a[1],), [np.ones((2, 20))])
    with pytest.raises(ValueError, match="laid out"):
        program([np.ones((rows, 20))])
