"""Accuracy and speed beside the peers. Importing this keeps LSL on loopback."""

import os
from pathlib import Path

os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_loopback.cfg"))
