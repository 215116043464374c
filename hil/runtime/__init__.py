"""The nodes, and the live and stepped drivers that run them."""
