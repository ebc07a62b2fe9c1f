"""Motions in words, for the command and the dashboard."""

from bcpfs_contracts.global_chain import calls


def percent(share_ppm: int) -> str:
    return f"{share_ppm / 10**4:.7g}%"


def spectrum(bandwidth_hz: int) -> str:
    return f"{bandwidth_hz / 1e6:.9g} MHz" if bandwidth_hz else "witness"


def _policy(policy: calls.Policy) -> str:
    parts = [f"α = 1/{policy.alpha_inverse}"] if policy.alpha_inverse else []
    parts += [f"{w.user} of {w.home} × {w.thousandths / 1000:g}" for w in policy.weights]
    if policy.fairness_alpha:
        parts.append(f"α-fairness of {policy.fairness_alpha / 1000:g}")
    parts += [f"{m.user} of {m.home} at least {m.rate_bps:,} bit/s" for m in policy.minimum_rates]
    return f"in {policy.region or 'every region'}, {', '.join(parts)}"


def describe(motion: calls.Motion) -> str:
    """In full: it is what an operator reads before it votes."""
    match motion:
        case calls.AdmitOperator(operator=record):
            served = ", ".join(f"{k} ({spectrum(hz)})" for k, hz in motion.regions.items())
            return (
                f"admit {record.name} at {record.address}, with key {record.key.hex()}, "
                f"to serve {served or 'no region'}"
            )
        case calls.RemoveOperator():
            return f"remove {motion.operator}, and its users"
        case calls.RotateKey():
            return f"replace {motion.operator}'s key with {motion.key.hex()}"
        case calls.AddRegion():
            held = ", ".join(f"{h.operator} ({spectrum(h.bandwidth_hz)})" for h in motion.holdings)
            return f"add region {motion.region}, served by {held}"
        case calls.AssignSpectrum():
            if motion.bandwidth_hz is None:
                return f"take {motion.operator}, and its users, out of {motion.region}"
            return f"have {motion.operator} serve {motion.region} ({spectrum(motion.bandwidth_hz)})"
        case calls.LiftBar():
            return f"let {motion.operator} lead again"
        case calls.SetPolicy():
            if motion.policy is None:
                return f"delete policy {motion.id}"
            return f"set policy {motion.id}: {_policy(motion.policy)}"
        case calls.SetRules():
            mode = motion.mode and f"{motion.mode} mode"
            fairness = motion.fairness and f"fairness between {motion.fairness}"
            return f"run {motion.region} with {' and '.join(filter(None, (mode, fairness)))}"
        case calls.SetShares():
            named = "".join(f"{k} {percent(ppm)}, " for k, ppm in motion.shares_ppm.items())
            return f"share {motion.region}: {named}{'any rest ' * bool(named)}by spectrum"
