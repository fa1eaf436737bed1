"""`decode(file) -> Stored` for each family of image formats.

imageio reads all that it reads rightly: `pillow` serves any format of its Pillow plugin, and `tiff`
uses its tifffile plugin. For each decoder that goes round it, a test shows what imageio loses.
"""
