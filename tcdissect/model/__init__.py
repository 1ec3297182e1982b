"""The reference UE: what TS 36.509 clause 5 has a UE send, given what it receives. It does no I/O."""
