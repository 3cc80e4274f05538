"""How finely a lab can delay frames. Commands that build no lab read this too."""

DELAY_TICK_S = 100e-6
"""A delayed frame arrives at the first tick after it is due: half a tick late on average."""


def is_too_short(delay_s: float) -> bool:
    """Returns whether no delay at all comes closer to this one than waiting for a tick would."""
    return delay_s < DELAY_TICK_S / 2
