"""From an amplifier, a recording or a simulation to the ring buffer."""
