"""Text tables, and the point clouds in them."""
