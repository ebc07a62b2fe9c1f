"""Write docs/openapi.json from the routes and types that a node serves."""

import json
from pathlib import Path

from bcpfs_node.api import openapi
from bcpfs_node.api.answering import all_routes

if __name__ == "__main__":
    text = json.dumps(openapi.document(all_routes()), indent=2, ensure_ascii=False)
    Path(__file__).with_name("openapi.json").write_text(f"{text}\n", encoding="utf-8")
