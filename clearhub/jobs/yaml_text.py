"""YAML 1.2 as people type it: read rightly, or refused with the line and the cure."""

import codecs
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from ruamel.yaml import YAML, nodes
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from clearhub.errors import InputError, Key

MAX_BYTES = 256 * 1024
MAX_DEPTH = 20
#: Values in all, counting what aliases repeat.
MAX_VALUES = 100_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONSTANTS = {"": None, "~": None, "null": None, "true": True, "false": False}
_FLOAT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_TAGGED = re.compile(r"(?:&\S+\s+)?!")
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
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return parse_yaml(raw.decode(encoding, errors="replace"), str(path))


def parse_yaml(text: str, name: str) -> Document:
    """Parse `text`. Errors call it `name`."""
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a\0")
    # Text that is pasted from a web page has no-break spaces where YAML needs plain ones.
    text = re.sub(r"(?m)(?:^|(?<=[:,-]))[ \xa0]+", lambda run: " " * len(run[0]), text)
    return _Reader(text, name).read()


class _Reader:
    """Turns ruamel's nodes into values.

    Its own constructor would lose the lines, expand aliases without a limit, and read ``1_000``,
    ``0x10`` and dates as other things than the names that they are here.
    """

    def __init__(self, text: str, name: str) -> None:
        self._text, self._document, self._values = text, Document(name), 0

    def read(self) -> Document:
        # The scanner looks ahead through a run of brackets in quadratic time.
        if deep := re.search(rf"(?:[\[{{]\s*){{{MAX_DEPTH + 1}}}", self._text):
            self._refuse_depth(self._text.count("\n", 0, deep.start()) + 1)
        try:
            with warnings.catch_warnings(action="ignore"):
                roots = list(YAML(typ="safe", pure=True).compose_all(self._text))
        except MarkedYAMLError as error:
            self._explain(error)
        except YAMLError as error:
            line = self._text.count("\n", 0, getattr(error, "position", 0)) + 1
            self._fail(line, "this is not text that YAML allows. Is it a YAML file?")
        except RecursionError:
            self._refuse_depth(1)
        for root in roots:
            if (value := self._value(root, ())) is not None:
                if self._document.value is not None:
                    self._fail(
                        _line(root), "a second document starts here. Give each its own file."
                    )
                self._document.value = value
        return self._document

    def _value(self, node: Any, key: Key) -> Any:
        line = self._document.lines.setdefault(key, _line(node))
        self._values += 1
        if len(key) > MAX_DEPTH:
            self._refuse_depth(line)
        if self._values > MAX_VALUES:
            self._fail(
                line, f"with its aliases expanded, it passes the limit of {MAX_VALUES:,} values."
            )
        tag = (
            node.tag.rpartition(":")[2] if _TAGGED.match(self._text, node.start_mark.index) else ""
        )
        if tag not in ("", "str", "int", "float", "bool", "null", "seq", "map"):
            self._fail(line, f"the tag {node.tag} is not supported. Quote text that starts with !")
        if isinstance(node, nodes.ScalarNode):
            return self._scalar(node, key, as_text=tag == "str")
        read = self._sequence if isinstance(node, nodes.SequenceNode) else self._mapping
        return read(node, key)

    def _scalar(self, node: Any, key: Key, *, as_text: bool) -> Any:
        text, line = node.value, _line(node)
        if "\ufffd" in text:
            self._fail(line, "this is not valid UTF-8. Save the file with the UTF-8 encoding.")
        if node.style == '"' and re.search(r"[\x00-\x1f\x85\xa0\u2028\u2029]", text):
            self._fail(line, _WINDOWS)
        if node.style or as_text:
            return text
        text = text.strip()
        if text[:1] in tuple("“”‘’„"):
            self._fail(line, f"{text} is in curly quotes. Use straight ones.")
        if re.fullmatch(r"-?\d+,\d+", text):
            self._fail(line, f"{text} has a decimal comma. Write {text.replace(',', '.')}.")
        self._document.texts[key] = text
        if text.lower() in _CONSTANTS:
            return _CONSTANTS[text.lower()]
        if re.fullmatch(r"[-+]?\d{1,100}", text):
            return int(text)
        return float(text) if _FLOAT.fullmatch(text) else text

    def _sequence(self, node: Any, key: Key) -> list[Any]:
        items = [self._value(item, (*key, number)) for number, item in enumerate(node.value)]
        source = self._text[node.start_mark.index : node.end_mark.index]
        numeric = node.flow_style and all(isinstance(item, int | float) for item in items)
        if (
            numeric
            and ", " in source
            and (comma := re.search(r"(?<![\d.])\d+,\d+(?![\d.])", source))
        ):
            self._fail(
                _line(node),
                f"{comma[0]} may be a decimal comma. Write {comma[0].replace(',', '.')} for one "
                f"number, or {comma[0].replace(',', ', ')} for two.",
            )
        return items

    def _mapping(self, node: Any, key: Key) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for word, value in node.value:
            line = _line(word)
            if not isinstance(word, nodes.ScalarNode):
                self._fail(line, "a key must be a plain word. Put text with { or [ in quotes.")
            name = word.value.strip()
            if name in own:
                first = self._document.lines[(*key, name)]
                self._fail(line, f"the key {name!r} is repeated (first on line {first}). Keep one.")
            self._document.lines[(*key, name)] = line
            own[name] = self._value(value, (*key, name))
            after = re.compile(" *[,}]").match(self._text, word.end_mark.index)
            if own[name] is None and after:
                self._refuse_bare_key(name, line)
        merged = own.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                self._fail(self._document.lines[(*key, "<<")], "<< must be given a mapping.")
            own = other | own
        return own

    def _explain(self, error: MarkedYAMLError) -> NoReturn:
        mark = error.problem_mark or error.context_mark
        problem = f"{error.context or ''} {error.problem or ''}".strip()
        lines = self._text.split("\n")
        line = min(mark.line + 1 if mark else 1, len(lines))
        if lines[line - 1].startswith("```"):
            self._fail(line, "``` belongs to Markdown, not to YAML. Delete those lines.")
        if "escape" in problem:
            self._fail(line, _WINDOWS)
        if "alias" in problem:
            self._refuse_star(line)
        if "\t" in lines[line - 1]:
            self._fail(line, "YAML does not allow a tab here. Use spaces.")
        if bare := re.search(r"(?<![\"'])\{(\w+)\}", lines[line - 1]):
            self._refuse_bare_key(bare[1], line)
        begun = error.context_mark.line + 1 if error.context_mark else line
        since = f" (in what starts on line {begun})" if begun != line else ""
        self._fail(line, f"{error.problem}{since}. Check the indentation, colons and quotes.")

    def _refuse_bare_key(self, name: str, line: int) -> NoReturn:
        if name.isdigit():
            self._fail(line, f",{name} looks like a decimal comma. Write a decimal point.")
        self._fail(
            line, f'YAML reads {{{name}}} as a mapping. Put the word in quotes: "{{{name}}}".'
        )

    def _refuse_star(self, line: int) -> NoReturn:
        self._fail(
            line, 'YAML reads a word that starts with * as an alias. Put it in quotes: "*.tif".'
        )

    def _refuse_depth(self, line: int) -> NoReturn:
        self._fail(line, f"it is nested deeper than the limit of {MAX_DEPTH} levels.")

    def _fail(self, line: int, message: str) -> NoReturn:
        raise InputError(f"{self._document.name}, line {line}: {message}") from None


def _line(node: Any) -> int:
    return node.start_mark.line + 1
