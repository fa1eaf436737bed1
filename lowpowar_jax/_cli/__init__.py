"""The `lowpowar` command."""
