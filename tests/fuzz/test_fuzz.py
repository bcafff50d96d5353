import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fuzz.targets import TARGETS

EDITS = st.lists(
    st.tuples(st.integers(0, 9999), st.integers(0, 4), st.binary(max_size=4)), max_size=3
)


@pytest.mark.parametrize("name", TARGETS)
@settings(max_examples=60)
@given(st.integers(0, 99), EDITS)
def test_valid_input_with_a_few_bytes_changed(name, which, edits):
    function, seeds = TARGETS[name]
    data = seeds()[which % len(seeds())]
    for at, removed, added in edits:
        at %= len(data) + 1
        data = data[:at] + added + data[at + removed :]
    function(data)
