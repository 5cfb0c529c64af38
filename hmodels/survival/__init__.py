"""Private: what a Cox model says of survival, and checks of it."""
