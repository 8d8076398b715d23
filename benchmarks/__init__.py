"""Accuracy and speed beside the peers. Importing this keeps LSL on loopback, and this computer's rig out."""

import os
from pathlib import Path

os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_loopback.cfg"))
os.environ["PSYBCI_LAB"] = os.devnull + "/lab.toml"  # no such file
