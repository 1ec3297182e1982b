"""IP and what carries the core network's interfaces over it: SCTP and GTP-U."""
