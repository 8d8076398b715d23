"""The serial ports and marker streams that any task may use."""
