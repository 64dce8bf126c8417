"""Reading a body's JSON, against the standard library's parser."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from greeksmith_engine.schema.refusals import LimitExceeded
from greeksmith_service.json_io import MOST_NESTING, parse_json
from greeksmith_service.problems import MalformedBody

# The characters that could mislead a count of brackets.
TEXTS = st.text('[]{}"\\é😀\n', max_size=8)
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | TEXTS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(TEXTS, inner, max_size=4),
)


@given(document=DOCUMENTS, escaped=st.booleans())
def test_a_document_is_read_exactly(document, escaped):
    text = json.dumps(document, ensure_ascii=escaped)
    assert repr(parse_json(text.encode())) == repr(json.loads(text))


@given(
    names=st.lists(TEXTS, min_size=MOST_NESTING + 1, max_size=MOST_NESTING + 1),
    padding=st.sampled_from([0, 4090, 5000]),
)
def test_brackets_in_strings_do_not_count_as_nesting(names, padding):
    document = "[" * 40
    for level, name in enumerate(names[1:]):
        document = {name: document} if level % 2 else [name, document]
    assert parse_json(b" " * padding + json.dumps(document).encode()) == document
    with pytest.raises(LimitExceeded, match="nested"):
        parse_json(b" " * padding + json.dumps([names[0], document]).encode())


def test_a_repeated_field_is_named_with_its_place():
    with pytest.raises(MalformedBody, match=r"spot. appears twice, at line 2"):
        parse_json(b'{"model": {"spot": 1,\n"spot": 2}}')
