"""Failure detectors: signs of a frozen or an unfair leader. `deposition` acts on them."""
