"""`check --live`: reads a capture while it is written, and tells what happens as it comes."""
