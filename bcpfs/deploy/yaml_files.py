"""YAML that people read and edit: PyYAML's, with comments, named anchors and octal modes."""

import math
from typing import Any

import yaml

Document = dict[str, Any]

MERGE = "<<"
_FLOW_COLUMNS = 90


class Noted(str):
    """A key with a comment above it."""

    comment: str

    def __new__(cls, key: str, comment: str) -> "Noted":
        noted = super().__new__(cls, key)
        noted.comment = comment
        return noted


class Shared(Document):
    """A mapping that is written once, under this anchor, and referred to afterwards."""

    def __init__(self, anchor: str, values: Document) -> None:
        super().__init__(values)
        self.anchor = anchor


class FileMode(int):
    """It is written in octal."""


class _Dumper(yaml.SafeDumper):  # type: ignore[misc, unused-ignore]
    def ignore_aliases(self, data: object) -> bool:
        return not isinstance(data, Shared)

    def generate_anchor(self, node: Any) -> str:
        return str(node.anchor)

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, indentless=False)

    def expect_block_mapping_key(self, first: bool = False) -> None:
        if isinstance(key := getattr(self.event, "value", None), Noted):
            self.write_indent()
            self.write_indicator(f"# {key.comment}", need_whitespace=False)
        super().expect_block_mapping_key(first)


def _text(dumper: _Dumper, text: str) -> Any:
    # Docker and Kubernetes would take 1e3 for a number and y for true, which PyYAML does not.
    is_ambiguous = text[:1].isdigit() or text.lower() in ("y", "n")
    style = "|" if "\n" in text else '"' if is_ambiguous else None
    kind = "merge" if text == MERGE else "str"
    return dumper.represent_scalar(f"tag:yaml.org,2002:{kind}", text, style)


def _collection(dumper: _Dumper, data: Document | list[Any]) -> Any:
    """On one line, if it is short and holds only plain values."""
    if isinstance(data, list):
        node, items = dumper.represent_list(data), data
    else:
        node, items = dumper.represent_dict(data), [*data, *data.values()]
    is_plain = not any(isinstance(item, dict | list | Noted) or "\n" in str(item) for item in items)
    node.flow_style = is_plain and len(str(data)) <= _FLOW_COLUMNS
    node.anchor = getattr(data, "anchor", None)
    return node


_Dumper.add_representer(str, _text)
_Dumper.add_representer(Noted, _text)
_Dumper.add_representer(dict, _collection)
_Dumper.add_representer(list, _collection)
_Dumper.add_representer(Shared, _collection)
_Dumper.add_representer(
    FileMode, lambda dumper, mode: dumper.represent_scalar("tag:yaml.org,2002:int", f"0{mode:o}")
)


def as_yaml(*documents: Document) -> str:
    text: str = yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=math.inf)
    return text
