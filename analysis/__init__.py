"""From session folders to tables, figures and reports. Needs no display."""
