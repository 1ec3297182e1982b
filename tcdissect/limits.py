"""Bounds on what one input may ask of time and memory, each set above what labs bring."""

RECORD_OCTETS = 16 * 1024 * 1024
"""One pcap record, pcapng block or record of an Amarisoft log."""

LINE_OCTETS = 1024 * 1024
"""One line of an event trace. In an Amarisoft log, a longer hex dump or RRC text counts as cut."""

UNPACK_RATIO = 500
UNPACK_FREE_OCTETS = 64 * 1024 * 1024
"""Past the free amount, a gzip file may unpack to this many times its own size."""

INTERFACES = 10_000
"""Interfaces in one pcapng section."""

UES = 10_000
"""UEs in one capture."""

CONNECTIONS = 100_000
"""SCTP associations, S1 connections or tunnels open at once."""

RRC_CONNECTIONS = 4096
"""RRC connections open at once. Past it, those that have been silent longest are ended."""

OPEN_FRAGMENTS = 1024
"""IP datagrams under reassembly. Past it the oldest is dropped and counted."""

REASSEMBLY_OCTETS = 1024 * 1024
"""One message under reassembly. Past it the message is dropped and counted."""

RLC_SDU_OCTETS = 64 * 1024
"""One RLC SDU under reassembly. Past it the SDU is dropped, as a gap."""

RLC_OPEN_SDUS = 256
RLC_SEGMENTS = 64
"""SDUs under reassembly in one NR RLC entity, and segments of one that wait behind a missing one. Past either, the SDU
is lost, as a gap."""

HELD_PDUS = 30_000
HELD_OCTETS = 16 * 1024 * 1024
"""Radio PDUs held back while a hole in the sequence numbers may yet be filled. Past either, the hole is a gap."""

EARLY_ECHOES = 2048
"""Uplink SDUs held back behind an echo of an SDU that the UE should not have handed up yet."""

OWED_ECHOES = 20_000
OWED_OCTETS = 8 * 1024 * 1024
"""Echoes that one capture may wait for. Past either, the oldest are given up."""
