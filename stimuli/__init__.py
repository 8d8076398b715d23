"""What a participant sees and hears. The only package that imports PsychoPy, and it does so late."""
