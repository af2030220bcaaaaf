"""Where the work is done.

`destination` chooses among local workers, a running scheduler and a batch system. `pool` looks
after the chosen one while a run waits. `graphs` sends an analysis there, and `activity` shows it.
"""
