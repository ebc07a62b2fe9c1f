"""Regions that release 0.1.0 ran on a msgspec below 0.21, whose `replace` skips `__post_init__`.

Their hashed rules spell out the defaults, mode "paper" and fairness "users", which every other
chain leaves unset. That changes the state's hash and nothing else. It began at height 1, or, where
workers hosted the region, with its first new parameters.

No node starts such a spelling by itself. It takes one from a certificate that names its hash, and
keeps it until the region adopts protocol version 2.
"""

from msgspec.structs import force_setattr, replace

from bcpfs_contracts.edge_chain.config import RegionConfig


def respelled(config: RegionConfig) -> RegionConfig:
    """The same config in the other spelling, if it has one."""
    if config.protocol >= 2:
        return config
    return replace(config, rules=config.rules.changed()) if _is_spelled(config) else _spell(config)


def kept(before: RegionConfig, after: RegionConfig) -> RegionConfig:
    """The config that a directive has made, spelled as the one before it."""
    return _spell(after) if after.protocol < 2 and _is_spelled(before) else after


def _is_spelled(config: RegionConfig) -> bool:
    return config.rules.mode == "paper" or config.rules.fairness == "users"


def _spell(config: RegionConfig) -> RegionConfig:
    rules = config.rules.changed()
    force_setattr(rules, "mode", rules.mode or "paper")
    force_setattr(rules, "fairness", rules.fairness or "users")
    return replace(config, rules=rules)
