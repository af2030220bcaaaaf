"""``python -m fmado_dist`` is the ``fmado`` command."""

from fmado_dist.cli.main import main

if __name__ == "__main__":
    main()
