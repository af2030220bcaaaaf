"""What runs on a worker: tasks, calls of the study under watch, and the guards on them."""
