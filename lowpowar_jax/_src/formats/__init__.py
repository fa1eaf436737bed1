"""Reading and writing files. The mathematics never imports this package."""
