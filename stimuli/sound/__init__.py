"""Sound from six directions: cues, speech, and the device that plays them."""
