"""BC-PFS: proportional fair scheduling across operators, on a permissioned blockchain."""

__version__ = "0.1.0"
