"""What the robot task's columns and events mean."""

COLUMNS = {
    "target": "Frequency in Hz of the patch to look at, or rest; n/a when a person drives freely",
    "choice": "Frequency in Hz that the decoder chose, or rest",
    "correct": "1 if the choice was the target",
    "confidence": "The decoder's probability for its choice",
    "n_samples": "Length of the EEG window used, from decoder.latency_s after the flicker event",
    "command": "What the robot was told",
}
EVENTS = {
    "cue": "The patch to look at is framed; the stimulus column gives its frequency",
    "flicker": "All patches start to flicker, in phase; the stimulus column gives the target",
    "flicker_end": "The patches stand still",
    "selection": "The decoder's choice is shown",
    "command": "The robot is given a command",
}
