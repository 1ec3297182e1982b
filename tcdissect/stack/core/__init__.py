"""The view from the core network: UE contexts, and the tunnels that they set up."""
