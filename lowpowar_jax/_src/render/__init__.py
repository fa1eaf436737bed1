"""From gains to stored pixels: tiles and the exact budget."""
