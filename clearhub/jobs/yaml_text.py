"""YAML 1.2 as people type it: read rightly, or refused with the line and the cure."""

import json
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from ruamel.yaml import YAML, nodes
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.scanner import ScannerError

from clearhub.errors import InputError, Key

MAX_BYTES = 256 * 1024
MAX_DEPTH = 20
#: Values in all, counting what aliases repeat.
MAX_VALUES = 100_000

_CONSTANTS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?\d{1,100}")
_FLOAT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
#: The start of a value with an explicit tag, which may follow an anchor.
_TAGGED = re.compile(r"(?:&\S+\s+)?!")
_TAGS = ("str", "int", "float", "bool", "null", "seq", "map")
#: What \n, \t and the like become. In a job they are parts of a Windows path.
_ESCAPED = re.compile(r"[\x00-\x1f\x85\xa0\u2028\u2029]")
#: The end of the text before an unknown escape, or before a code that is not hexadecimal.
_OPEN_ESCAPE = re.compile(r"\\[xuU]?\Z")
_DECIMAL_COMMA = re.compile(r"(?<![\d.])\d+,\d+(?![\d.])")
_END_OF_ENTRY = re.compile(" *[,}]")
_STAR = 'YAML reads a word that starts with * as an alias. Put it in quotes: "*.tif".'
_WINDOWS = (
    "a backslash between double quotes is an escape. Write a Windows path in single quotes or "
    "with forward slashes."
)


@dataclass
class Document:
    """A file's values, with the line of each key and the text of each plain value."""

    name: str
    value: Any = None
    lines: dict[Key, int] = field(default_factory=dict)
    texts: dict[Key, str] = field(default_factory=dict)

    def error(self, key: Key, message: str) -> InputError:
        while key and key not in self.lines:
            key = key[:-1]
        where = f"{self.name}, line {self.lines[key]}" if key else self.name
        return InputError(f"{where}: {message}")


def read_yaml(path: Path) -> Document:
    """Read a YAML file in any Unicode encoding."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_BYTES // 1024} KiB for YAML. "
            "Name many inputs with a pattern."
        )
    # YAML and JSON tell their encoding alike: by the byte order mark, or by the first zeros.
    return parse_yaml(raw.decode(json.detect_encoding(raw), errors="replace"), str(path))


def parse_yaml(text: str, name: str) -> Document:
    """Parse `text`. Errors call it `name`."""
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a\0")
    # Text that is pasted from a web page has no-break spaces where YAML needs plain ones.
    text = re.sub(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+", lambda run: " " * len(run[0]), text)
    return _Reader(text, name).read()


class _Reader:
    """Turns ruamel's nodes into values.

    The nodes have their lines, and keep each scalar as text. Its constructors would read ``1_000``,
    ``0x10`` and dates as other things than the names that they are here, expand aliases without a
    limit, and fail without a line on a bad date or key.
    """

    def __init__(self, text: str, name: str) -> None:
        self._text = text
        self._document = Document(name)
        self._count = 0

    def read(self) -> Document:
        for root in self._compose():
            value = self._value(root, ())
            if value is None:
                continue
            if self._document.value is not None:
                self._fail(_line(root), "a second document starts here. Give each its own file.")
            self._document.value = value
        return self._document

    def _compose(self) -> list[Any]:
        """Give the root node of each document."""
        # The scanner looks ahead through a run of brackets in quadratic time.
        brackets = re.search(rf"(?:[\[{{]\s*){{{MAX_DEPTH + 1}}}", self._text)
        if brackets:
            self._refuse_depth(self._line_at(brackets.start()))
        try:
            with warnings.catch_warnings(action="ignore"):
                return list(YAML(typ="safe", pure=True).compose_all(self._text))
        except MarkedYAMLError as error:
            self._explain(error)
        except YAMLError as error:
            line = self._line_at(getattr(error, "position", 0))
            self._fail(line, "this is not text that YAML allows. Is it a YAML file?")
        except RecursionError:
            self._refuse_depth(1)

    def _value(self, node: Any, key: Key) -> Any:
        line = self._document.lines.setdefault(key, _line(node))
        self._count += 1
        if len(key) > MAX_DEPTH:
            self._refuse_depth(line)
        if self._count > MAX_VALUES:
            self._fail(
                line, f"with its aliases expanded, it passes the limit of {MAX_VALUES:,} values."
            )
        tag = ""
        if _TAGGED.match(self._text, node.start_mark.index):
            tag = node.tag.rpartition(":")[2]
        if tag and tag not in _TAGS:
            self._fail(line, f"the tag {node.tag} is not supported. Quote text that starts with !")
        if isinstance(node, nodes.ScalarNode):
            return self._scalar(node, key, as_text=tag == "str")
        if isinstance(node, nodes.SequenceNode):
            return self._sequence(node, key)
        return self._mapping(node, key)

    def _scalar(self, node: Any, key: Key, *, as_text: bool) -> Any:
        text = node.value
        line = _line(node)
        if "\ufffd" in text:
            self._fail(line, "this is not valid UTF-8. Save the file with the UTF-8 encoding.")
        if node.style == '"' and "\\" in self._source(node) and _ESCAPED.search(text):
            self._fail(line, _WINDOWS)
        if node.style or as_text:
            return text
        text = text.strip()
        if text.startswith(tuple("“”‘’„")):
            self._fail(line, f"{text} is in curly quotes. Use straight ones.")
        if re.fullmatch(r"-?\d+,\d+", text):
            self._fail(line, f"{text} has a decimal comma. Write {text.replace(',', '.')}.")
        self._document.texts[key] = text
        if text.lower() in _CONSTANTS:
            return _CONSTANTS[text.lower()]
        if _INTEGER.fullmatch(text):
            return int(text)
        return float(text) if _FLOAT.fullmatch(text) else text

    def _sequence(self, node: Any, key: Key) -> list[Any]:
        items = [self._value(item, (*key, number)) for number, item in enumerate(node.value)]
        if node.flow_style and all(isinstance(item, int | float) for item in items):
            self._check_commas(node)
        return items

    def _check_commas(self, numbers: Any) -> None:
        """Refuse ``[1, 1,5, 2]``, where only some commas have a space. ``[15,25]`` is clear."""
        source = self._source(numbers)
        comma = _DECIMAL_COMMA.search(source)
        if comma and ", " in source:
            self._fail(
                _line(numbers),
                f"{comma[0]} may be a decimal comma. Write {comma[0].replace(',', '.')} for one "
                f"number, or {comma[0].replace(',', ', ')} for two.",
            )

    def _mapping(self, node: Any, key: Key) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for name_node, value_node in node.value:
            line = _line(name_node)
            if not isinstance(name_node, nodes.ScalarNode):
                self._fail(line, "a key must be a plain word. Put text with { or [ in quotes.")
            name = name_node.value.strip()
            if name in mapping:
                first = self._document.lines[(*key, name)]
                self._fail(line, f"the key {name!r} is repeated (first on line {first}). Keep one.")
            self._document.lines[(*key, name)] = line
            mapping[name] = self._value(value_node, (*key, name))
            has_no_colon = _END_OF_ENTRY.match(self._text, name_node.end_mark.index)
            if mapping[name] is None and has_no_colon:
                self._refuse_bare_key(name, line)
        merged = mapping.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                self._fail(self._document.lines[(*key, "<<")], "<< must be given a mapping.")
            mapping = defaults | mapping
        return mapping

    def _explain(self, error: MarkedYAMLError) -> NoReturn:
        """Name the slip behind a syntax error, from the text at which the parser stopped."""
        stop = error.problem_mark or error.context_mark
        start = error.context_mark or stop
        lines = self._text.split("\n")
        line = min(stop.line + 1, len(lines))
        text = lines[line - 1]
        # The scanner stops inside the word that it cannot read, and the parser before it.
        word = start if isinstance(error, ScannerError) else stop
        first_character = self._text[word.index : word.index + 1]
        if text.startswith("```"):
            self._fail(line, "``` belongs to Markdown, not to YAML. Delete those lines.")
        if first_character == '"' and _OPEN_ESCAPE.search(self._text, word.index, stop.index):
            self._fail(line, _WINDOWS)
        if first_character == "*":
            self._fail(line, _STAR)
        if "\t" in text:
            self._fail(line, "YAML does not allow a tab here. Use spaces.")
        bare = re.search(r"(?<![\"'])\{(\w+)\}", text)
        if bare:
            self._refuse_bare_key(bare[1], line)
        problem = error.problem
        if error.context_mark and start.line + 1 != line:
            problem = f"{problem} (in what starts on line {start.line + 1})"
        self._fail(line, f"{problem}. Check the indentation, colons and quotes.")

    def _refuse_bare_key(self, name: str, line: int) -> NoReturn:
        if name.isdigit():
            self._fail(line, f",{name} looks like a decimal comma. Write a decimal point.")
        self._fail(
            line, f'YAML reads {{{name}}} as a mapping. Put the word in quotes: "{{{name}}}".'
        )

    def _refuse_depth(self, line: int) -> NoReturn:
        self._fail(line, f"it is nested deeper than the limit of {MAX_DEPTH} levels.")

    def _source(self, node: Any) -> str:
        return self._text[node.start_mark.index : node.end_mark.index]

    def _line_at(self, index: int) -> int:
        return self._text.count("\n", 0, index) + 1

    def _fail(self, line: int, message: str) -> NoReturn:
        raise InputError(f"{self._document.name}, line {line}: {message}") from None


def _line(node: Any) -> int:
    return node.start_mark.line + 1
