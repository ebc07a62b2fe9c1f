"""All that decides whether bytes decode as a type. As a script: that of release 0.1.0's inputs."""

import json

from msgspec import inspect, structs


def described(kind):
    return _described(inspect.type_info(kind))


def _described(info):
    if isinstance(info, inspect.StructType):
        fields = [[f.encode_name, f.required, _described(f.type)] for f in info.fields]
        return [info.tag_field, info.tag, info.array_like, info.forbid_unknown_fields, fields]
    if isinstance(info, inspect.UnionType):
        return sorted(map(_described, info.types), key=json.dumps)
    if isinstance(info, inspect.Type):
        return [type(info).__name__, *map(_described, structs.astuple(info))]
    return [_described(one) for one in info] if isinstance(info, tuple) else info


if __name__ == "__main__":
    from contracts.common.directives import Directive
    from contracts.common.events import EpochClosed
    from contracts.common.transactions import Body, EdgeCall
    from contracts.global_chain.calls import GlobalCall

    print(json.dumps([described(k) for k in (Body, EdgeCall, GlobalCall, Directive, EpochClosed)]))
