"""A controller's protocol as a rig describes it, and holding a conversation in it."""
