"""Writing DER by hand, for what no library would write."""


def value(tag, *contents):
    """`tag` is one byte's value, or several bytes."""
    content = b"".join(contents)
    length = len(content).to_bytes((len(content).bit_length() + 7) // 8 or 1)
    head = bytes([tag]) if isinstance(tag, int) else tag
    return head + (bytes([0x80 + len(length)]) if len(content) > 127 else b"") + length + content


def integer(number):
    return value(2, number.to_bytes((number.bit_length() + 8) // 8))


def enumerated(number):
    return value(10, bytes([number]))


def octets(content):
    return value(4, content)


def sequence(*contents):
    return value(0x30, *contents)


def set_of(*contents):
    return value(0x31, *contents)


def explicit(members):
    """A sequence of values by their tags, which are below 31 or from 128 to 16,383. None is left out."""
    tags = {tag: 0xA0 + tag if tag < 31 else bytes([0xBF, 0x80 + tag // 128, tag % 128]) for tag in members}
    return sequence(*(value(tags[tag], content) for tag, content in members.items() if content is not None))
