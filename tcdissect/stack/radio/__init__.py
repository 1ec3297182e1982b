"""The radio side: MAC, RLC, PDCP and RRC, and which UE a PDU belongs to."""
