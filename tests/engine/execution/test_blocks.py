"""How a run is cut into blocks."""

from hypothesis import given
from hypothesis import strategies as st

from greeksmith_engine.execution.blocks import Layout


@given(
    st.integers(1, 300), st.integers(2, 50_000), st.integers(1, 50_000), st.sampled_from([1, 3, 64])
)
def test_a_run_in_two_parts_has_the_same_blocks(dimensions, total, pause, cycle):
    layout = Layout(dimensions, 5, cycle)
    whole = list(layout.blocks(0, total))
    pause = min(layout.end_of_block(pause), total)
    assert [*layout.blocks(0, pause), *layout.blocks(pause, total)] == whole
    assert sum(block.samples for block in whole) == total
    assert all(block.samples % block.batches == 0 for block in whole)
