"""The ranges within which the scheduler's arithmetic cannot overflow, and its inputs fit."""

MAX_USERS = 65_536
MIN_ALPHA_INVERSE, DEFAULT_ALPHA_INVERSE, MAX_ALPHA_INVERSE = 2, 10_000, 10**6
MIN_WEIGHT, NORMAL_WEIGHT, MAX_WEIGHT = 100, 1000, 10_000
MIN_FAIRNESS_ALPHA, PROPORTIONAL, MAX_FAIRNESS_ALPHA = 100, 1000, 10_000
"""α-fairness, in thousandths: nearly max-sum, proportional fairness, nearly max-min."""
WHOLE_PPM = 10**6

MAX_SUBBANDS = 100
MAX_TTIS = 4096
"""In one slot."""
MAX_CHOICES = 1 << 17
"""TTIs times subbands, in one slot."""
MAX_TTI_RATES = 400_000
"""Subbands times users, so that a transaction can always open one TTI."""
MAX_SERVED_USERS = 5120
"""By one operator in one slot, so that an epoch's summary always fits in one call."""
MAX_PENDING = 256
"""Of one operator's slots that are still being checked. Beyond that its oldest goes unpaid."""
MAX_BITS_PER_HZ = 32
MIN_INSTANT_WINDOW_SLOTS = 40
"""Twenty times the weights' least age, two slots. With less, the users' shares swing."""

MAX_CELLS = 1024
"""Of one operator in a region that steers."""
MAX_BILLED_USERS = 64
"""In one steering report."""
MAX_REPORTED = 1 << 44
"""Of any sum in a steering report: over a minute of a thousand cells at their fastest."""
MAX_LINE_PPM = 10_000 * WHOLE_PPM
"""The airtime in one line of an epoch's summary."""
