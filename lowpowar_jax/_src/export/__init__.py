"""The student as a single file or a device kit, for other runtimes."""
