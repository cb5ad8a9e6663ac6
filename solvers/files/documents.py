"""JSON and YAML, read strictly: no repeated keys, no runaway nesting, no code."""

from __future__ import annotations

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from solvers.files.reading import read_text
from solvers.limits import MAX_NESTING, MAX_YAML_BYTES, TooLargeError

_MAX_YAML_VALUES = 20_000_000
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity|nan)", re.IGNORECASE)
_WORDS = {"": None, "~": None, "null": None, "none": None, "true": True, "false": False}
_TOO_DEEP = f"it is nested more than {MAX_NESTING} levels deep"


def read_json(path: Path) -> Any:
    """Return the document in a JSON file."""
    try:
        document = json.loads(read_text(path), object_pairs_hook=_mapping)
    except RecursionError:
        raise TooLargeError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        raise ValueError(
            f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    level = [document]
    for _ in range(MAX_NESTING + 1):
        inside = (
            item.values() if isinstance(item, dict) else item
            for item in level
            if isinstance(item, dict | list)
        )
        level = [entry for item in inside for entry in item if isinstance(entry, dict | list)]
    if level:
        raise TooLargeError(_TOO_DEEP)
    return document


def read_yaml(path: Path) -> Any:
    """Return the document in a YAML file.

    It is built from the parser's events. PyYAML's own rules would read `1e-3` as text, `010`
    as eight and `1:30` as ninety, and would expand aliases without limit.
    """
    if path.stat().st_size > MAX_YAML_BYTES:
        raise TooLargeError(f"YAML is limited to {MAX_YAML_BYTES:,} bytes; use JSON or .npz")
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    builder = _YamlBuilder()
    try:
        # Only a comment can hold a legacy byte and still make a game.
        for event in yaml.parse(read_text(path, errors="replace"), loader):
            builder.take(event)
    except yaml.YAMLError as error:
        raise ValueError(f"not valid YAML: {' '.join(str(error).split())}") from None
    documents = builder.documents
    if len(documents) != 1:
        raise ValueError(f"it holds {len(documents)} YAML documents, but must hold one")
    return documents[0]


class _YamlBuilder:
    """Builds documents from the parser's events, and counts their values with aliases expanded."""

    def __init__(self) -> None:
        self._open_lists: list[list[Any]] = [[]]
        self._opened_by: list[tuple[Any, int]] = []  # each open collection's event, and the count
        self._anchors: dict[str, tuple[Any, int]] = {}  # each one's value, and its size
        self._count = 0

    @property
    def documents(self) -> list[Any]:
        return [document for document in self._open_lists[0] if document is not None]

    def take(self, event: Any) -> None:
        if getattr(event, "tag", None) and not event.tag.endswith((":float", ":int")):
            raise ValueError(f"line {event.start_mark.line + 1}: tag {event.tag} is not allowed")
        if isinstance(event, yaml.CollectionStartEvent):
            self._open(event)
        elif isinstance(event, yaml.CollectionEndEvent):
            self._close()
        elif isinstance(event, yaml.ScalarEvent):
            self._scalar(event)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise ValueError(f"the alias *{event.anchor} has no anchor before it")
            self._append(*self._anchors[event.anchor])

    def _open(self, event: Any) -> None:
        self._opened_by.append((event, self._count))
        self._open_lists.append([])
        if len(self._opened_by) > MAX_NESTING:
            raise TooLargeError(_TOO_DEEP)

    def _close(self) -> None:
        opener, count_before = self._opened_by.pop()
        value: Any = self._open_lists.pop()
        if isinstance(opener, yaml.MappingStartEvent):
            value = _mapping(list(zip(value[::2], value[1::2], strict=True)))
        self._append(value, 1)
        self._anchors[opener.anchor] = value, self._count - count_before

    def _scalar(self, event: Any) -> None:
        value = event.value if event.style else _scalar(event.value)
        if "\ufffd" in event.value:
            line = getattr(event.start_mark, "line", 0) + 1
            raise ValueError(f"line {line} is not valid UTF-8. Save the file as UTF-8.")
        self._anchors[event.anchor or ""] = value, 1
        self._append(value, 1)

    def _append(self, value: Any, size: int) -> None:
        self._count += size
        if self._count > _MAX_YAML_VALUES:
            raise TooLargeError(f"its aliases expand past the limit of {_MAX_YAML_VALUES:,} values")
        self._open_lists[-1].append(value)


def _scalar(text: str) -> Any:
    number = re.sub(r"\.(?=inf$|nan$)", "", text.lower())
    if _NUMBER.fullmatch(number):
        return float(number)
    return _WORDS.get(text.lower(), text)


def _mapping(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    keys = [str(key).strip() for key, _ in pairs]
    for key, times in Counter(keys).items():
        if times > 1:
            raise ValueError(f"the key {key!r} appears {times} times")
    return {key: value for key, (_, value) in zip(keys, pairs, strict=True)}
