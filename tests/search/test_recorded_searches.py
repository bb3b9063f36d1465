"""Every search still returns what was recorded for it. See recorded_searches.py."""

import pytest

from tests.search.recorded_searches import CASES, answers, recorded

pytestmark = pytest.mark.slow


def leaves(value, path=""):
    """Each number or text in nested lists and dicts, by its path, which a failure then names."""
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for key, item in items for at, leaf in leaves(item, f"{path}/{key}").items()}


@pytest.mark.parametrize("name", CASES)
def test_a_search_returns_what_was_recorded(name):
    expected = {
        path: pytest.approx(leaf, nan_ok=True) if isinstance(leaf, float) else leaf
        for path, leaf in leaves(recorded()[name]).items()
    }
    assert leaves(answers(name)) == expected
