"""What the two ERP tasks share: stimulus scripts, the selection loop and the stand-in participants."""
