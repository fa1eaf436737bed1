"""`python -m lowpowar_jax` is the `lowpowar` command."""

from lowpowar_jax._src.cli.main import run

if __name__ == "__main__":
    run()
