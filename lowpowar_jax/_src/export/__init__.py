"""The student as files for other runtimes."""
