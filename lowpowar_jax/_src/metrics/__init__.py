"""ColorVideoVDP and the other measures of image quality."""
