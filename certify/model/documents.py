"""From the bytes of a file or a request to plain data. Every number stays the decimal that was written."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import yaml

from certify.errors import InvalidInput, LimitExceeded
from certify.limits import enforce

# How many values and characters the aliases of one YAML document may repeat.
ALIAS_ALLOWANCE = 200_000

# Braces around an unquoted key are YAML. All else in brackets is held to JSON, where a slip cannot change its meaning.
_JSON_START = re.compile(r'\s*+(?:\[|\{\s*+(?:["}]|$))')
_JSON_TOKEN = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"|[][{}]|[^][{}\s,:"]++')
_NUMBER = re.compile(r"[-+]?(?P<digits>[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?(?P<exponent>[0-9]++))?")
_NOT_FINITE = re.compile(r"NaN|-?Infinity|[-+]?\.(?:inf|Inf|INF|nan|NaN|NAN)")
_AFTER_DECIMAL_COMMA = re.compile(r"(?<=[0-9],)[0-9]")
# Text pasted from a web page has these after its keys and in its indentation.
_NO_BREAK_SPACE = re.compile(r"(?:^ *-?|:)\xa0", re.MULTILINE)
# The words of YAML 1.2. Its predecessor also claims y, n, on and off, which are good names for states.
_WORDS = {
    spelling: value
    for word, value in {"true": True, "false": False, "null": None, "~": None, "": None}.items()
    for spelling in (word, word.title(), word.upper())
}
_DECIMAL_COMMA = "write decimals with a point, as in 0.75"


def read_document(content: bytes) -> object:
    """Dicts, lists, strings, ints and Decimals from JSON or YAML, in UTF-8, UTF-16 or UTF-32.

    >>> read_document(b"states: [y, n]\\nepsilon: 1e-3")
    {'states': ['y', 'n'], 'epsilon': Decimal('0.001')}
    """
    text = _decode(content)
    tree = _Tree(text)
    (_read_json if _JSON_START.match(text) else _read_yaml)(text, tree)
    if not tree.roots:
        raise InvalidInput("the document is empty", "invalid_document")
    return tree.roots[0]


def _decode(content: bytes) -> str:
    encoding = json.detect_encoding(content)
    try:
        return re.sub("\r\n?", "\n", content.decode(encoding))
    except UnicodeDecodeError as error:
        text = content.decode(encoding, errors="replace")
        fault = InvalidInput(
            f"these bytes are not {error.encoding.upper()} text; save the file as UTF-8", "invalid_encoding"
        )
        raise _placed(fault, text, text.index("\ufffd")) from None


def _placed(error: InvalidInput, text: str, offset: int, field: str = "") -> InvalidInput:
    """The error with the line that holds `offset`, and the column in that line."""
    start, number = text.rfind("\n", 0, offset) + 1, text.count("\n", 0, offset) + 1
    line = text[start : offset + 80].partition("\n")[0]
    return type(error)(f"{error.cause} (line {number})", error.code, field, offset - start + 1, line)


def _malformed(cause: str) -> InvalidInput:
    return InvalidInput(cause, "invalid_document")


@dataclass(slots=True)
class _Branch:
    """A list or a dict that is still being read."""

    items: list[object] | dict[str, object]
    key: str | None = None


class _Tree:
    """Builds the data, and holds both formats to the same rules. `json` tells its hooks no positions, so this must."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.roots: list[object] = []
        self.branches = [_Branch(self.roots)]

    @property
    def depth(self) -> int:
        return len(self.branches) - 1

    @property
    def wants_key(self) -> bool:
        branch = self.branches[-1]
        return branch.key is None and isinstance(branch.items, dict)

    def open(self, items: list[object] | dict[str, object]) -> None:
        enforce("nesting", self.depth + 1)
        self.branches.append(_Branch(items))

    def close(self) -> object:
        items = self.branches.pop().items
        self.add(items)
        return items

    def add(self, value: object) -> None:
        branch = self.branches[-1]
        if isinstance(branch.items, list):
            branch.items.append(value)
        elif branch.key is not None:
            branch.items[branch.key], branch.key = value, None
        elif isinstance(value, str):
            branch.key = value
            if value in branch.items:
                raise InvalidInput("this key is repeated; keep one of the two", "duplicate_key")
        else:
            raise _malformed("a key must be a name")

    def placed(self, error: InvalidInput, offset: int) -> InvalidInput:
        path = ""
        for branch in self.branches[1:]:
            if isinstance(branch.items, list):
                path += f"[{len(branch.items)}]"
            elif branch.key is not None:
                path += f".{branch.key[:80]}"
        return _placed(error, self.text, offset, path.removeprefix("."))


def _bare_value(text: str) -> object:
    """What a scalar without quotes means."""
    if number := _NUMBER.fullmatch(text):
        digits, exponent = number["digits"], number["exponent"]
        enforce("digits", len(digits) + float(exponent or 0))
        return int(Decimal(text)) if exponent is None and "." not in digits else Decimal(text)
    if _NOT_FINITE.fullmatch(text):
        raise InvalidInput(f"{text} is not a finite number")
    return _WORDS.get(text, text)


def _whole_characters(text: str) -> str:
    """Escapes can spell half of a surrogate pair, which no answer could then encode."""
    try:
        return text.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeDecodeError:
        raise InvalidInput("an escape in this string is half of a character", "invalid_encoding") from None


def _read_json(text: str, tree: _Tree) -> None:
    too_deep = False
    try:
        json.loads(text, parse_int=len, parse_float=len)  # Only the syntax: numbers are not yet known to be short.
    except json.JSONDecodeError as error:
        raise _placed(_malformed(f"not valid JSON: {_json_cause(error)}"), text, error.pos) from None
    except RecursionError:
        too_deep = True  # The loop finds the place.
    for match in _JSON_TOKEN.finditer(text):
        token = match[0]
        try:
            if token[0] == '"':
                tree.add(_whole_characters(json.loads(token)) if "\\" in token else token[1:-1])
            elif token in "[{":
                tree.open([] if token == "[" else {})
            elif token in "]}":
                tree.close()
            else:
                tree.add(_bare_value(token))
        except InvalidInput as error:
            raise tree.placed(error, match.start()) from None
    if too_deep:
        enforce("nesting", math.inf)


def _json_cause(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos : error.pos + 1]
    if not after:
        return "the text ends before its brackets are closed"
    if _AFTER_DECIMAL_COMMA.match(error.doc, error.pos):
        return _DECIMAL_COMMA
    if "trailing comma" in error.msg or (before.endswith(",") and after in "]}"):
        return "remove the comma before the closing bracket"
    if after in "#/" and not before[-1:].isdigit():
        return "comments are allowed only in YAML"
    if after in "/*^":
        return "put an expression in double quotes"
    return error.msg[0].lower() + error.msg[1:].removesuffix(" at").removesuffix(" starting")


def _read_yaml(text: str, tree: _Tree) -> None:
    anchors: dict[str | None, object] = {}
    opened: list[str | None] = []
    allowance = ALIAS_ALLOWANCE
    for event in _yaml_events(text):
        offset = event.start_mark.index
        try:
            if getattr(event, "tag", None) is not None:
                raise _malformed("YAML tags are not supported; quote a value to make it a string")
            if isinstance(event, yaml.ScalarEvent):
                anchors[event.anchor] = value = _yaml_scalar(event, text, tree.wants_key)
                tree.add(value)
            elif isinstance(event, yaml.CollectionStartEvent):
                opened.append(event.anchor)
                tree.open({} if isinstance(event, yaml.MappingStartEvent) else [])
            elif isinstance(event, yaml.CollectionEndEvent):
                anchors[opened.pop()] = tree.close()
            elif isinstance(event, yaml.AliasEvent):
                if event.anchor not in anchors or event.anchor in opened:
                    raise _malformed("no complete value before this alias has its name")
                allowance -= _weight(anchors[event.anchor], tree.depth)
                if allowance < 0:
                    cause = f"aliases repeat more than the limit of {ALIAS_ALLOWANCE} values and characters"
                    raise LimitExceeded(cause, "limit_aliases")
                tree.add(anchors[event.anchor])
            elif isinstance(event, yaml.DocumentStartEvent) and tree.roots:
                raise _malformed("a second document starts here; send one at a time")
        except InvalidInput as error:
            raise tree.placed(error, offset) from None


def _yaml_events(text: str) -> Iterator[Any]:
    """Only the syntax is taken from PyYAML: its values follow YAML 1.1, with floats and arbitrary tags."""
    offset = 0
    try:
        for event in yaml.parse(text, yaml.SafeLoader):
            offset = event.end_mark.index if event.end_mark else offset
            yield event
        return
    except yaml.MarkedYAMLError as error:
        cause = str(error.problem)[:200]
        offset = error.problem_mark.index if error.problem_mark else offset
        if "flow" in str(error.context) and text[offset : offset + 1] == "[":
            cause += "; put an expression with square brackets in quotes"
        elif text.startswith("```", offset):
            cause = "remove the lines of backticks that Markdown puts around code"
        elif pasted := _NO_BREAK_SPACE.search(text, 0, offset + 1):
            cause, offset = "a no-break space does not count as a space; type a plain one", pasted.end() - 1
    except yaml.reader.ReaderError as error:
        cause, offset = "a control character is not allowed", error.position
    except (ValueError, OverflowError):
        cause = "an escape or a version number is out of range"
    raise _placed(_malformed(f"not valid YAML: {cause}"), text, offset)


def _yaml_scalar(event: Any, text: str, is_key: bool) -> object:
    if event.style:
        return _whole_characters(event.value)
    if not is_key:
        return _bare_value(event.value)
    if _AFTER_DECIMAL_COMMA.match(text, event.start_mark.index):
        raise _malformed(_DECIMAL_COMMA)
    if event.value == "<<":
        raise _malformed("YAML merge keys are not supported; write the fields out")
    return event.value


def _weight(value: object, depth: int) -> int:
    """The number of values and characters in `value`, which is to stand at `depth`."""
    if not isinstance(value, dict | list):
        return 1 + len(str(value))
    enforce("nesting", depth + 1)
    parts = [*value, *value.values()] if isinstance(value, dict) else value
    return 1 + sum(_weight(part, depth + 1) for part in parts)
