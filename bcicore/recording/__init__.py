"""What a session leaves on disk, and recordings made elsewhere."""
