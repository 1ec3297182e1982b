"""Peels frames down to events, and tells which UE each belongs to. It knows nothing of loops."""
