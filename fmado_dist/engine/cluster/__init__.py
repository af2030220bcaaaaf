"""Where the work is done.

`destination` chooses among local workers, a running scheduler and a batch system.
"""
