"""What makes the picture: the color pipeline and its stages, and the painter."""
