"""What a user asks for: recipes, scripts, and the measurements that they call."""
