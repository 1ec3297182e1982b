"""Authentication as a USIM does it: the test algorithm (TS 34.108 8.1.2) and Milenage (TS 35.206)."""

from dataclasses import dataclass, field

from tcdissect.security.words import xor_octets

TEST_K = bytes(range(16))
"""The default K of the test USIM (TS 34.108 8.2)."""


@dataclass(frozen=True)
class Vector:
    """What one authentication yields. A USIM may send only the start of `res`, so compare with `startswith`."""

    res: bytes = field(repr=False)
    ck: bytes = field(repr=False)
    ik: bytes = field(repr=False)
    sqn_xor_ak: bytes


def xor(k: bytes, rand: bytes, autn: bytes) -> Vector | None:
    """Run the test algorithm; None unless the MAC in AUTN fits `k`.

    This MAC depends on the first nine octets of K alone. Only a MAC made with a derived key proves all of K.
    """
    if not _well_formed(rand, autn):
        return None
    xdout = xor_octets(k, rand)
    sqn = xor_octets(autn[:6], xdout[3:9])
    if autn != xor_challenge(k, rand, sqn, autn[6:8]):
        return None
    return Vector(res=xdout, ck=_rotate(xdout, 1), ik=_rotate(xdout, 2), sqn_xor_ak=autn[:6])


def xor_challenge(k: bytes, rand: bytes, sqn: bytes, amf: bytes) -> bytes:
    """The AUTN that a network sends to a test USIM, from a 6-octet SQN and a 2-octet AMF."""
    xdout = xor_octets(k, rand)
    return xor_octets(sqn, xdout[3:9]) + amf + xor_octets(xdout[:8], sqn + amf)


def milenage(k: bytes, opc: bytes, rand: bytes, autn: bytes) -> Vector | None:
    """Run Milenage with the standard constants (TS 35.206 4.1); None unless the MAC in AUTN fits `k` and `opc`."""
    from tcdissect.security import aes

    if not _well_formed(rand, autn):
        return None
    encrypt = aes.block_function(k)
    temp = encrypt(xor_octets(rand, opc))

    def out(block: bytes, rotation: int, constant: int, offset: bytes = bytes(16)) -> bytes:
        rotated = _rotate(xor_octets(block, opc), rotation // 8)
        return xor_octets(encrypt(xor_octets(xor_octets(rotated, offset), constant.to_bytes(16))), opc)

    out2 = out(temp, 0, 1)
    sqn_and_amf = xor_octets(autn[:6], out2[:6]) + autn[6:8]
    if autn[8:] != out(sqn_and_amf * 2, 64, 0, offset=temp)[:8]:
        return None
    return Vector(res=out2[8:], ck=out(temp, 32, 2), ik=out(temp, 64, 4), sqn_xor_ak=autn[:6])


def opc_of(k: bytes, op: bytes) -> bytes:
    """OPc from the operator's OP (TS 35.206 4.1)."""
    from tcdissect.security import aes

    return xor_octets(aes.block_function(k)(op), op)


def _well_formed(rand: bytes, autn: bytes) -> bool:
    return len(rand) == len(autn) == 16


def _rotate(block: bytes, octets: int) -> bytes:
    return block[octets:] + block[:octets]
