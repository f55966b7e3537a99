"""Revocation codes, from BIP 173."""

ALPHABET = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"
GENERATOR = 0x3B6A57B2, 0x26508E6D, 0x1EA119FA, 0x3D4233DD, 0x2A1462B3
BECH32, BECH32M = 1, 0x2BC830A3


def code_of(secret, variant=BECH32):
    number = int.from_bytes(secret) << 2
    groups = [number >> shift & 31 for shift in range(125, -1, -5)]
    checksum = _remainder([*groups, *[0] * 6]) ^ variant
    groups += [checksum >> shift & 31 for shift in range(25, -1, -5)]
    return "rev1" + "".join(ALPHABET[group] for group in groups)


def secret_of(code):
    """Fails unless the code is Bech32 with the prefix `rev`."""
    secret = (int("".join(f"{ALPHABET.index(letter):05b}" for letter in code[4:-6]), 2) >> 2).to_bytes(16)
    assert code_of(secret) == code
    return secret


def _remainder(groups):
    remainder = 1
    for group in [*(byte >> 5 for byte in b"rev"), 0, *(byte & 31 for byte in b"rev"), *groups]:
        top, remainder = remainder >> 25, (remainder & 0x1FFFFFF) << 5 ^ group
        for bit, term in enumerate(GENERATOR):
            remainder ^= term * (top >> bit & 1)
    return remainder
