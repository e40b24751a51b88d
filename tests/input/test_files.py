"""Files as editors save them, through the command line."""

import codecs
import json

import pytest

from certify.cli import main

# Exactly a square, so any rounding of its numbers could refute it.
JSON = '{\n  "kind": "polynomial",\n  "polynomial": [[0.1, 1e-3], [1e-3, 0.00001]],\n  "domain": ["θ ≥ 0"]\n}\n'
YAML = "# A comment\nkind: polynomial\npolynomial:\n  - [0.1, 1e-3]\n  - [1e-3, 0.00001]\ndomain:\n  - θ ≥ 0\n"


@pytest.fixture
def prove(tmp_path, capsys):
    def prove(content):
        (tmp_path / "problem").write_bytes(content)
        code = main(["prove", "--json", str(tmp_path / "problem")])
        out, err = capsys.readouterr()
        return code, json.loads(out), err

    return prove


@pytest.mark.parametrize("text", [JSON, YAML], ids=["json", "yaml"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
    ],
)
def test_every_encoding_keeps_the_numbers_exact(prove, text, line_end, mark, encoding):
    code, report, _ = prove(mark + text.replace("\n", line_end).encode(encoding))
    assert code == 0
    certificate = report["certificate"]
    assert certificate["problem"]["polynomial"] == [["0.1", "0.001"], ["0.001", "0.00001"]]
    assert certificate["problem"]["domain"] == ["θ ≥ 0"]


@pytest.mark.parametrize(
    ("lines", "caret", "cause"),
    [
        (['{"kind": "polynomial",', ' "kind": "observer"}'], " ^", "repeated"),
        (["kind: polynomial", "kind: observer"], "^", "repeated"),
        (['{"kind": "polynomial",', ' "epsilon": 0,75}'], "              ^", "0.75"),
        (["{kind: polynomial,", " epsilon: 0,75}"], "            ^", "0.75"),
        (['{"kind": "polynomial",', ' "epsilon": 3/4}'], "             ^", "double quotes"),
        (["kind: polynomial", "polynomial:\u00a0x^2", "goal: lower_bound"], "           ^", "no-break space"),
        (["", "```json", "{}", "```"], "^", "Markdown"),
    ],
)
def test_an_ambiguous_file(prove, lines, caret, cause):
    code, _, message = prove("\r\n".join(lines).encode("utf-16"))
    assert code == 2
    assert cause in message
    assert message.endswith(f"(line 2)\n{lines[1]}\n{caret}\n".replace("\u00a0", " "))


def test_a_decimal_comma_in_a_yaml_value(prove):
    code, error, message = prove(b"kind: polynomial\npolynomial: x^2\nepsilon: 0,75")
    assert (code, error["field"]) == (2, "epsilon")
    assert message.endswith("not 0,75\n0,75\n ^\n")


def test_a_legacy_code_page_is_not_guessed(prove):
    code, error, message = prove("kind: polynomial\npolynomial: x²".encode("cp1252"))
    assert (code, error["code"]) == (2, "invalid_encoding")
    assert "line 2" in message
