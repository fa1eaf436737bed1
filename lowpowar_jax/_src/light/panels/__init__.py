"""The kinds of panel. `Emissive` defines the interface, and the others override what differs."""
