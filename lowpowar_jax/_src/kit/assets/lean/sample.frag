// Copies a few pixels of the picture. With two eyes, the rows take turns.

void main() { result = vec4(to_srgb(source(sample_pixel(HERE), HERE.y % int(eyes))), 1.0); }
