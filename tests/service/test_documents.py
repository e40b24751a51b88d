import json
from decimal import Decimal

import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

from certify import InvalidInput
from certify.model.documents import read_document
from certify.model.fields import exact_number

JSON = '{\n  "states": ["θ", "y"],\n  "k": 0.1\n}\n'
YAML = "# a plant\nstates: [θ, y]\nk: 0.1\n"


def refusal(text):
    with pytest.raises(InvalidInput) as caught:
        read_document(text if isinstance(text, bytes) else text.encode())
    return caught.value


@pytest.mark.parametrize("text", [JSON, YAML, "{states: [θ, y], k: 0.1}"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_format_encoding_and_line_ends_make_no_difference(text, newline, encoding):
    assert read_document(text.replace("\n", newline).encode(encoding)) == {"states": ["θ", "y"], "k": Decimal("0.1")}


@pytest.mark.parametrize("form", ['{"k": %s}', "k: %s"])
@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("0.1", fmpq(1, 10)),
        ("1e-3", fmpq(1, 1000)),
        ("-2.5E+2", fmpq(-250)),
        ("1e400", fmpq(10**400)),
        ("1." + "0" * 59 + "1", fmpq(10**60 + 1, 10**60)),
        ("9007199254740993", fmpq(2**53 + 1)),
    ],
)
def test_numbers_are_exact(form, written, value):
    number = read_document((form % written).encode())["k"]
    assert isinstance(number, int | Decimal)
    assert exact_number(number) == value


def test_yaml_has_none_of_the_traps_of_version_1_1():
    names = ["y", "n", "on", "off", "yes", "no", "Y", "N", "1:30", "2020-01-02", "0x1F", "="]
    assert read_document("".join(f"- {name}\n" for name in names).encode()) == names
    assert read_document(b"on: 010\ntrue: '1'\nnull:\nz: false") == {"on": 10, "true": "1", "null": None, "z": False}


def test_aliases_repeat_values():
    assert read_document(b"a: &row [1, &k 0.5]\nb: [*row, *k]")["b"] == [[1, Decimal("0.5")], Decimal("0.5")]


@pytest.mark.parametrize(
    "text",
    ['{"system": {\r\n "k": 1,\r\n "k": 2}}', '{"system": {\n "k": 1,\n "\\u006b": 2}}', "system:\n k: 1\n 'k': 2"],
)
def test_a_repeated_key_is_shown_with_its_line_and_a_caret(text):
    error = refusal(text)
    assert (error.code, error.field, error.column) == ("duplicate_key", "system.k", 2)
    assert error.cause.endswith("(line 3)")
    assert error.excerpt == text.splitlines()[2] + "\n ^"


ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}]\n" for i in range(1, 60))
ALIAS_TOWER = "a0: &a0 []\n" + "".join(f"a{i}: &a{i} [*a{i - 1}]\n" for i in range(1, 100))
REFUSED = [
    ("", "invalid_document", "empty"),
    ("# nothing\n", "invalid_document", "empty"),
    ('{"a": 1', "invalid_document", "ends before"),
    ('{"a": [1,]}', "invalid_document", "comma"),
    ('{"a": 0,75}', "invalid_document", "point"),
    ("{a: 0,75}", "invalid_document", "point"),
    ('{"a": 1/2}', "invalid_document", "double quotes"),
    ('{"a": 1, // why\n}', "invalid_document", "comments"),
    ('{"a": 1} {"a": 2}', "invalid_document", "extra data"),
    ('{"a": NaN}', "invalid_value", "finite"),
    ('{"a": -Infinity}', "invalid_value", "finite"),
    ("a: .inf", "invalid_value", "finite"),
    ('{"a": ' + "9" * 50_000 + "}", "limit_digits", "digits"),
    ('{"a": 1e999999999}', "limit_digits", "digits"),
    ("a: 1e-" + "9" * 5000, "limit_digits", "digits"),
    ("[" * 50_000, "limit_nesting", "nesting"),
    ("[" * 100 + "]" * 100, "limit_nesting", "nesting"),
    ("a: " + "[" * 50_000, "limit_nesting", "nesting"),
    ('{"a": "\\ud800"}', "invalid_encoding", "half"),
    ('{"\\udc00": 1}', "invalid_encoding", "half"),
    ('a: "\\ud800"', "invalid_encoding", "half"),
    ('a: "\\UFFFFFFFF"', "invalid_document", "out of range"),
    (b'{"a": "\xed\xa0\x80"}', "invalid_encoding", "UTF-8"),
    ("a: é".encode("latin-1"), "invalid_encoding", "UTF-8"),
    ("a: 1".encode("utf-16")[:-1], "invalid_encoding", "UTF-16"),
    ("a: b\x07", "invalid_document", "control character"),
    ("a: !!python/name:math.pi ''", "invalid_document", "tags"),
    ("a: [x[1]]", "invalid_document", "quotes"),
    ("a: 1\n---\na: 2", "invalid_document", "second document"),
    ("? [a]\n: 1", "invalid_document", "key"),
    ("a: &a {k: 1}\nb: {<<: *a}", "invalid_document", "merge"),
    ("a: &a [*a]", "invalid_document", "alias"),
    (ALIAS_BOMB, "limit_aliases", "aliases"),
    (ALIAS_TOWER, "limit_nesting", "nesting"),
]


@pytest.mark.parametrize(("text", "code", "words"), REFUSED, ids=[ascii(case[0][:20]) for case in REFUSED])
def test_refusals_name_the_cause(text, code, words):
    error = refusal(text)
    assert error.code == code
    assert words in error.cause
    assert len(str(error).encode()) < 600


def test_a_bad_value_is_found_by_field_and_column():
    error = refusal('{"given": {"P": [[1, 2], [3, NaN]]}}')
    assert (error.field, error.column) == ("given.P[1][1]", 30)


SCALARS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text()
VALUES = st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=10)
PIECES = [*"[]{}:,\"'\\\n\t -?#|>%0é\x00", "&a ", "*a", "k: ", "- ", "1e5", "---", "\\ud800", "NaN", '"k"', "%YAML "]


@settings(derandomize=True, deadline=None, database=None)
@given(VALUES, st.booleans())
def test_json_reads_as_the_standard_library_reads_it(value, escaped):
    text = json.dumps([value], ensure_ascii=escaped)
    assert read_document(text.encode()) == json.loads(text, parse_float=Decimal)


@settings(derandomize=True, deadline=None, database=None, max_examples=500)
@given(st.binary() | st.lists(st.sampled_from(PIECES)).map(lambda pieces: "".join(pieces).encode()))
def test_any_bytes_give_data_or_an_input_error(content):
    try:
        document = read_document(content)
    except InvalidInput as error:
        assert error.code.startswith(("invalid_", "duplicate_", "limit_"))
        assert str(error).encode()
    else:
        assert json.dumps(document, default=str, ensure_ascii=False).encode()
