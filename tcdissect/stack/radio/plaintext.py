"""Tells user data from ciphertext, by whether it is an IP packet."""


def is_ip(data: bytes, size: int) -> bool:
    """Whether these octets start an IP packet of `size` octets. Ciphertext does about once in a million."""
    if data[:1] and data[0] >> 4 == 6:
        return len(data) >= 8 and int.from_bytes(data[4:6]) == size - 40
    if len(data) < 20 or not 0x45 <= data[0] <= 0x4F or len(data) < (header := 4 * (data[0] & 0xF)):
        return False
    return int.from_bytes(data[:header]) % 0xFFFF == 0  # The checksum holds.


def lacking(packet: bytes) -> int | None:
    """By how many octets an IP packet is shorter than its header says. None for anything else."""
    size = int.from_bytes(packet[2:4]) if packet[:1] < b"\x60" else int.from_bytes(packet[4:6]) + 40
    return size - len(packet) if is_ip(packet, size) else None
