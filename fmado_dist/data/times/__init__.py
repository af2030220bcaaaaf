"""Time, in any calendar.

`clock` turns dates into seconds, and `seasons` cuts the year. `sampling` works out how often a
site was observed, and `blocks` what stretch of time each maximum stands for.
"""
