"""JSON Schemas of records, with the docstring under each field as its description."""

import ast
import inspect
import re
import sys
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import msgspec
from msgspec import inspect as types

Json = dict[str, Any]

# Generated clients depend on a schema's name, so it stays when its class is renamed or moved.
_PUBLISHED_NAMES = {
    "SignedProposal": "Stamp",
    "VoteQuorum": "Poll",
    "bcpfs_node.schema.core.Transaction": "node.api.schema.Transaction",
    "bcpfs_ledger.blocks.Transaction": "ledger.blocks.Transaction",
}


class JsonSchemas:
    def __init__(self, kinds: Sequence[Any], ref_prefix: str) -> None:
        records: dict[type, types.StructType] = {}
        for info in types.multi_type_info(kinds):
            _gather(info, records)
        everything = [*kinds, *records]
        schemas, components = msgspec.json.schema_components(
            everything, ref_template=ref_prefix + "{name}"
        )
        # Through JSON, since defaults come as the Python values that they are.
        text = msgspec.json.encode([schemas, components]).decode()
        for name, published in _PUBLISHED_NAMES.items():
            text = re.sub(f'(?<=["/]){re.escape(name)}(?=")', published, text)
        schemas, components = msgspec.json.decode(text)
        self.components: Json = components
        self._schemas: dict[Any, Json] = dict(zip(everything, schemas, strict=True))
        for record, info in records.items():
            properties, docs = self.definition(record).get("properties", {}), _field_docs(record)
            for field in info.fields:
                if field.name in docs and field.encode_name in properties:
                    properties[field.encode_name]["description"] = docs[field.name]

    def of(self, kind: Any) -> Json:
        """The schema of one of the kinds given: for a record, a reference to its definition."""
        return self._schemas[kind]

    def definition(self, record: type) -> Json:
        definition: Json = self.components[self.of(record)["$ref"].rpartition("/")[2]]
        return definition


def _gather(info: object, records: dict[type, types.StructType]) -> None:
    if isinstance(info, types.StructType):
        if info.cls in records:
            return
        records[info.cls] = info
    if isinstance(info, types.Type | types.Field):
        info = msgspec.structs.astuple(info)
    if isinstance(info, tuple):
        for part in info:
            _gather(part, records)


def _field_docs(record: type) -> dict[str, str]:
    docs: dict[str, str] = {}
    for base in reversed(record.__mro__):
        if issubclass(base, msgspec.Struct) and base is not msgspec.Struct:
            docs |= _module_docs(base.__module__).get(base.__name__, {})
    return docs


@cache
def _module_docs(module: str) -> dict[str, dict[str, str]]:
    """By class and field. Python keeps no such docstring, so they are read from the source."""
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except OSError:
        return {}
    return {one.name: dict(_documented(one)) for one in tree.body if isinstance(one, ast.ClassDef)}


def _documented(definition: ast.ClassDef) -> Iterator[tuple[str, str]]:
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(text))):
                yield name, " ".join(text.split())
