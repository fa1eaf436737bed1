"""One decoder for each family of image formats: `decode(file) -> Stored`."""
