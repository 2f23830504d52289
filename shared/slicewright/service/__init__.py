"""Internal. What the API and the workers both do with the store and the planner."""
