"""The plan of which step updates which node, the steps, and the chains that run them."""
