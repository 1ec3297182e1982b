"""The tables behind the reference UE: test mode transitions, preconditions, and what is not confirmed of 5GS."""
