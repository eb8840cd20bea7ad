"""`python -m fdcf_gym` is the `fdcf` command."""

from fdcf_gym.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
