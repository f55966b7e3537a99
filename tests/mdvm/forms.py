"""The forms that chains and CRLs take, sound or not, and cases that mix them."""

import random
from dataclasses import dataclass, replace
from ipaddress import ip_address, ip_network

from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from harness.pki import DAY
from mdvm import drafts as d
from mdvm.drafts import bits, integer, oid, sequence, tagged

MOST_CAS = 4
# RFC 5612: the enterprise number for examples.
PRIVATE = "1.3.6.1.4.1.32473.1"
POLICY, OTHER_POLICY, ANY_POLICY = "1.3.6.1.4.1.32473.2", "1.3.6.1.4.1.32473.3", "2.5.29.32.0"
BASE_NAME = [[(d.COUNTRY, d.PRINTABLE, "DE")], [(d.ORGANIZATION, d.UTF8, "Example Trust")]]

# Where a form applies: a slice of the path from the leaf to the anchor, or the case as a whole.
LEAF, BELOW, ANY = slice(0, 1), slice(0, -1), slice(None)
MIDDLE, CA, ANCHOR = slice(1, -1), slice(1, None), slice(-1, None)
CASE = None


@dataclass(frozen=True)
class Form:
    """Without a `cause` we must accept it wherever OpenSSL does. With one we may refuse, in words that match it.

    One that `is_malformed` breaks a rule of RFC 5280 that earlier releases of OpenSSL pass over.
    """

    name: str
    where: slice
    change: object
    cause: str = None
    least_cas: int = 1
    needs_crls: bool = False
    shares_name: bool = False
    drops_key_id: bool = False
    is_malformed: bool = False


class Case:
    """A chain with its CRLs. `crls` is how they reach the server: None, "files" or "fetched"."""

    def __init__(self, seed, number, crl_server):
        self.number, self.random, self.crl_server = number, random.Random(f"{seed}/{number}"), crl_server
        forms, self.crls = ALONE[number] if number < len(ALONE) else self._mix()
        cas = self.random.randint(max((form.least_cas for form in forms), default=1), MOST_CAS)
        self.chain, self.points = [], {}
        for height in range(cas + (cas < MOST_CAS and self.random.random() < 0.25), -1, -1):
            self.chain.insert(0, self.certificate(height, self.chain[0] if self.chain else None))
        self.path, self.arrange, self.applied = self.chain[: cas + 1], list, []
        self.sent = self.random.randint(cas, len(self.chain))
        for form in forms:
            target = self if form.where is CASE else self.random.choice(self.path[form.where])
            self.applied.append((form, "" if target is self else f" at depth {self.path.index(target)}"))
            form.change(target)
        self.leaf, self.anchor = self.path[0], self.path[-1]
        self.x5c = [self.leaf, *self.arrange(self.chain[1 : self.sent])][: MOST_CAS + 1]
        for crl, point in self.points.items():
            point.body = self.random.choice([crl.der, crl.pem])

    def __str__(self):
        anchor = f"{'a root' if self.anchor.issuer is self.anchor else 'no root'} at depth {len(self.path) - 1}"
        forms = "; ".join(form.name + place for form, place in self.applied)
        return f"case {self.number} (anchor: {anchor}, x5c: {len(self.x5c)}, CRLs: {self.crls}): {forms}"

    @property
    def causes(self):
        return [form.cause for form, _ in self.applied if form.cause]

    @property
    def is_malformed(self):
        return any(form.is_malformed for form, _ in self.applied)

    def certificate(self, height, issuer=None):
        """A plain one: the leaf at height 0, and a root without an issuer."""
        made = d.Certificate(
            name=[*BASE_NAME, [(d.COMMON_NAME, d.UTF8, f"Authority {height}" if height else "Token Signer")]],
            key=d.new_key("P-256"),
            key_id=self.random.randbytes(20),
            serial=b"\x41" + self.random.randbytes(self.random.randint(7, 15)),
        )
        made.issuer = issuer or made
        made.extensions = {
            d.BASIC: (True, sequence(d.TRUE * bool(height))),
            d.KEY_USAGE: (True, bits(d.SIGN_CERTIFICATES | d.SIGN_CRLS if height else d.SIGN)),
            d.KEY_ID: (False, tagged(4, made.key_id)),
        }
        if issuer:
            point = self.crl_server.point()
            made.crl = d.Crl(issuer=issuer, url=point.url)
            made.extensions[d.AUTHORITY_ID] = authority = (False, sequence(tagged(0x80, issuer.key_id)))
            made.extensions[d.POINTS] = (False, sequence(sequence(point_name(point.url))))
            made.crl.extensions = {d.AUTHORITY_ID: authority, d.CRL_NUMBER: (False, integer(1))}
            self.points[made.crl] = point
        return made

    def _mix(self):
        forms = self.random.sample(USUAL, self.random.randint(1, 5))
        forms += self.random.sample(UNUSUAL, self.random.choice([0, 1, 1, 1, 2]))
        # OpenSSL tries only the first of two namesakes that no key identifier tells apart, and misses a valid path.
        # And where a CRL will not do, it takes that of the CA's namesake, which we do not fetch for this certificate.
        if any(form.shares_name for form in forms):
            forms = [form for form in forms if not (form.drops_key_id or form.needs_crls)]
        needs_crls = any(form.needs_crls for form in forms)
        forms += [REVOKED] * (needs_crls and self.random.random() < 0.2)
        crls = self.random.choice(["files", "fetched", "fetched"] + [None] * (0 if needs_crls else 3))
        return sorted(forms, key=lambda form: form is PINNED), crls


def assign(**fields):
    return lambda target: vars(target).update(fields)


def extend(identifier, value, critical=False):
    return lambda target: target.extensions.update({identifier: (critical, value)})


def drop(*identifiers):
    return lambda target: [target.extensions.pop(identifier, None) for identifier in identifiers]


def repeat(identifier):
    return lambda target: target.repeated.append(identifier)


def together(*changes):
    return lambda target: [change(target) for change in changes]


def of_issuer(change):
    return lambda certificate: change(certificate.issuer)


def of_crl(change):
    return lambda certificate: change(certificate.crl)


def level(certificate):
    """How many certificates stand above it."""
    return 0 if certificate.issuer is certificate else 1 + level(certificate.issuer)


def pss_only(key):
    public = key.public_key().public_bytes(Encoding.DER, PublicFormat.PKCS1)
    return sequence(sequence(oid("1.2.840.113549.1.1.10")), tagged(3, b"\0", public))


def compressed(key):
    point = key.public_key().public_bytes(Encoding.X962, PublicFormat.CompressedPoint)
    return sequence(sequence(oid("1.2.840.10045.2.1"), oid("1.2.840.10045.3.1.7")), tagged(3, b"\0", point))


def rekeyed(kind, pss_salt=None, rewrite_key=None):
    return lambda ca: vars(ca).update(key=d.new_key(kind, level(ca)), pss_salt=pss_salt, rewrite_key=rewrite_key)


def as_digest(size):
    return size


def key_forms():
    for kind in ["P-384", "P-521", "RSA 2048", "Ed25519", "brainpoolP256r1", "brainpoolP384r1"]:
        yield Form(f"a CA with {kind}", CA, rekeyed(kind))
    yield Form("a CA with RSA 2048 and PSS", CA, rekeyed("RSA 2048", as_digest))
    for digest in ["SHA-384", "SHA-512"]:
        yield Form(f"signed with {digest}", ANY, assign(digest=digest))
        yield crl_form(f"signed with {digest}", assign(digest=digest))


def odd_key_forms():
    for kind in ["Ed448", "brainpoolP512r1", "secp256k1"]:
        yield Form(f"a CA with {kind}", CA, rekeyed(kind))
    yield Form("a CA with RSA 1024", CA, rekeyed("RSA 1024"), "RSA of 1024 bits")
    yield Form("a CA with RSA 1024 and PSS", CA, rekeyed("RSA 1024", as_digest), "RSA of 1024 bits")
    yield Form("a CA with PSS and 20 bytes of salt", CA, rekeyed("RSA 2048", lambda _: 20))
    yield Form("a CA with a key for PSS alone", CA, rekeyed("RSA 2048", as_digest, pss_only))
    yield Form("a CA with a compressed point", CA, rekeyed("P-256", rewrite_key=compressed))
    for kind in ["P-256", "P-384", "P-521", "RSA 2048", "brainpoolP256r1", "brainpoolP384r1", "Ed25519"]:
        forged = together(of_issuer(rekeyed(kind)), assign(has_bad_signature=True))
        yield Form(f"a bad signature by {kind}", BELOW, forged)
        for digest in [] if kind in d.EDWARDS else ["SHA-384", "SHA-512"]:
            yield Form(f"{kind} with {digest}", BELOW, together(of_issuer(rekeyed(kind)), assign(digest=digest)))
    for digest in ["SHA-1", "SHA-224"]:
        cause = "sha1" if digest == "SHA-1" else None
        yield Form(f"signed with {digest}", BELOW, assign(digest=digest), cause)
        yield Form(f"RSA with {digest}", BELOW, together(of_issuer(rekeyed("RSA 2048")), assign(digest=digest)), cause)
        yield crl_form(f"signed with {digest}", assign(digest=digest), cause)
    yield Form("an anchor signed with SHA-1", ANCHOR, assign(digest="SHA-1"))
    yield Form("an anchor with a bad signature", ANCHOR, assign(has_bad_signature=True))
    yield Form("signed by a stranger", BELOW, lambda target: assign(signer=d.new_key("P-256"))(target))
    yield Form("another algorithm inside", BELOW, OTHER_INNER_ALGORITHM)


OTHER_INNER_ALGORITHM = assign(inner_algorithm=sequence(oid(d.DIGESTS["SHA-224"][2])))


def spelled(tag=None, text=str):
    """Rewrites each attribute but the country. Only ASCII becomes a PrintableString or an IA5String."""

    def attribute(kind, own, value):
        fits = tag and (value.isascii() or tag not in (d.PRINTABLE, d.IA5))
        return (kind, own, value) if kind in (d.COUNTRY, d.EMAIL) else (kind, tag if fits else own, text(value))

    return lambda name: [[attribute(*each) for each in rdn] for rdn in name]


def ascii_upper(text):
    return text.encode().upper().decode()


SAME_NAMES = {
    "as PrintableString": spelled(d.PRINTABLE),
    "as TeletexString": spelled(d.TELETEX),
    "as BMPString": spelled(d.BMP),
    "as UniversalString": spelled(d.UNIVERSAL),
    "as IA5String": spelled(d.IA5),
    "in capitals": spelled(text=ascii_upper),
    "with more spaces": spelled(text=lambda text: f" {text.replace(' ', '   ')} "),
}
OTHER_NAMES = {
    "without its spaces": spelled(text=lambda text: text.replace(" ", "")),
    "in reverse order": lambda name: name[::-1],
    "without its first RDN": lambda name: name[1:],
    "with a further RDN": lambda name: [*name, [(d.UNIT, d.UTF8, "More")]],
    "as one RDN": lambda name: [sum(name, [])],
    "with a soft hyphen": spelled(d.UTF8, lambda text: f"{text}\xad"),
    "with no-break spaces": spelled(d.UTF8, lambda text: text.replace(" ", "\xa0")),
}


def renamed(respell):
    return lambda certificate: assign(name=respell(certificate.name))(certificate)


def with_rdn(*attributes):
    return renamed(lambda name: [*name, list(attributes)])


UMLAUT = with_rdn((d.UNIT, d.UTF8, "Prüfstelle"))


def name_forms():
    for way, respell in SAME_NAMES.items():
        yield Form(f"the issuer's name {way}", BELOW, assign(respell_issuer=respell))
        yield crl_form(f"the issuer's name {way}", assign(respell_issuer=respell))
    yield Form("a name as PrintableString", ANY, renamed(spelled(d.PRINTABLE)))
    yield Form("a name as BMPString", ANY, renamed(spelled(d.BMP)))
    yield Form("a name with an umlaut", ANY, UMLAUT)
    yield Form("a multi-valued RDN", ANY, with_rdn((d.UNIT, d.UTF8, "b"), (d.UNIT, d.PRINTABLE, "A")))


def odd_name_forms():
    for way, respell in OTHER_NAMES.items():
        yield Form(f"the issuer's name {way}", BELOW, assign(respell_issuer=respell))
        yield crl_form(f"the issuer's name {way}", assign(respell_issuer=respell))
    for way, respell in SAME_NAMES.items():
        yield Form(f"revoked under a name {way}", BELOW, revoked(assign(respell_issuer=respell)), **AS_REVOKED)
    for way, respell in [("as TeletexString", spelled(d.TELETEX)), ("in capitals", spelled(text=str.upper))]:
        yield Form(f"the issuer's umlaut {way}", BELOW, together(of_issuer(UMLAUT), assign(respell_issuer=respell)))
    # The string type decides the order within a SET.
    mixed = of_issuer(with_rdn((d.UNIT, d.UTF8, "b"), (d.UNIT, d.PRINTABLE, "a")))
    yield Form("a multi-valued RDN in another order", BELOW, together(mixed, assign(respell_issuer=spelled(d.UTF8))))


def authority_id(key_id=None, serial=None, other_issuer=False):
    """`key_id` and `serial` are True for the right one, or the bytes of a wrong one."""

    def change(target):
        def value():
            ca = target.issuer
            name = tagged(0xA1, tagged(0xA4, d.name(BASE_NAME) if other_issuer else ca.issuer_name))
            parts = [tagged(0x80, ca.key_id if key_id is True else key_id)] if key_id else []
            parts += [name, tagged(0x82, ca.serial if serial is True else serial)] if serial else []
            return sequence(*parts)

        target.extensions[d.AUTHORITY_ID] = (False, value)

    return change


def identifier_forms():
    yield Form("no key identifier", ANY, drop(d.KEY_ID), drops_key_id=True)
    yield Form("no authority key identifier", BELOW, drop(d.AUTHORITY_ID), drops_key_id=True)
    yield Form("the authority by issuer and serial", BELOW, authority_id(serial=True))
    yield Form("the authority by key, issuer and serial", BELOW, authority_id(True, serial=True))
    yield Form("a serial that needs a leading zero", ANY, serial(lambda own: b"\0\x80" + own))
    yield Form("a serial of 20 bytes", ANY, serial(lambda own: own.ljust(20, b"\1")))
    yield crl_form("no authority key identifier", drop(d.AUTHORITY_ID), drops_key_id=True)


def serial(rewrite):
    return lambda certificate: assign(serial=rewrite(certificate.serial))(certificate)


ODD_SERIALS = {
    "of 32 bytes": lambda own: own.ljust(32, b"\1"),
    "that is negative": lambda own: b"\x90" + own,
    "that is zero": lambda _: b"\0",
}


def odd_identifier_forms():
    for way, change in {
        "another key identifier for the authority": authority_id(b"other"),
        "another serial for the authority": authority_id(serial=b"\7"),
        "the authority's key identifier with another serial": authority_id(True, serial=b"\7"),
        "the authority's serial with another issuer": authority_id(serial=True, other_issuer=True),
    }.items():
        yield Form(way, BELOW, change)
        yield crl_form(way, change)
    for way, rewrite in ODD_SERIALS.items():
        yield Form(f"a serial {way}", ANY, serial(rewrite))
        yield Form(f"revoked with a serial {way}", BELOW, together(serial(rewrite), revoked()), **AS_REVOKED)
    zero_led = serial(lambda own: b"\0\x80" + own)
    yield Form("revoked with a serial that needs a leading zero", BELOW, together(zero_led, revoked()), **AS_REVOKED)
    yield Form("a serial with a needless zero", ANY, serial(lambda own: b"\0" + own))


def basic(path_length):
    return extend(d.BASIC, sequence(d.TRUE, integer(path_length)), True)


def version_1(certificate):
    certificate.version, certificate.extensions = 1, {}


def path_length(slack, rollover=False):
    """The tightest limit that the CA's path allows, plus `slack`. A self-issued certificate does not count."""

    def change(case):
        at = case.random.randrange(1 + (slack < 0) + rollover, len(case.path))
        if rollover:
            roll_over(case.path[case.random.randrange(1, at)])
        basic(at - 1 - rollover + slack)(case.path[at])

    return change


def roll_over(certificate):
    certificate.name = certificate.issuer.name


def authority_forms():
    yield Form("a path length that just fits", CASE, path_length(0))
    yield Form("a path length with room", CA, basic(9))
    yield Form("no key usage", ANY, drop(d.KEY_USAGE))
    yield Form("a leaf without basic constraints", LEAF, drop(d.BASIC))
    yield Form("basic constraints that are not critical", CA, extend(d.BASIC, sequence(d.TRUE)))


def odd_authority_forms():
    yield Form("a path length one too short", CASE, path_length(-1), least_cas=2)
    yield Form("an anchor with path length 0", ANCHOR, basic(0), least_cas=2)
    yield Form("a negative path length", CA, basic(-1))
    yield Form("a rollover", MIDDLE, roll_over, least_cas=2, shares_name=True)
    yield Form("a rollover within the path length", CASE, path_length(0, True), least_cas=2, shares_name=True)
    yield Form("a rollover beyond the path length", CASE, path_length(-1, True), least_cas=3, shares_name=True)
    yield Form("a leaf with its issuer's name", LEAF, roll_over, shares_name=True)
    for what, identifier in [("authority key identifier", d.AUTHORITY_ID), ("key identifier", d.KEY_ID)]:
        change, traits = together(roll_over, drop(identifier)), {"shares_name": True, "drops_key_id": True}
        yield Form(f"a rollover with no {what}", MIDDLE, change, least_cas=2, **traits)
        yield Form(f"a leaf with its issuer's name and no {what}", LEAF, change, **traits)
    for who, where, least in [("an anchor", ANCHOR, 1), ("an intermediate", MIDDLE, 2)]:
        for way, change in {
            "of version 1": version_1,
            "of version 1 with extensions": assign(version=1),
            "that is no CA": extend(d.BASIC, sequence(), True),
            "without basic constraints": drop(d.BASIC),
            "without basic constraints or key usage": drop(d.BASIC, d.KEY_USAGE),
            "without keyCertSign": extend(d.KEY_USAGE, bits(d.SIGN | d.SIGN_CRLS), True),
        }.items():
            yield Form(f"{who} {way}", where, change, least_cas=least, drops_key_id=change is version_1)
    yield Form("a leaf of version 1", LEAF, version_1, "distribution point", drops_key_id=True)
    yield Form("a leaf that is a CA", LEAF, extend(d.BASIC, sequence(d.TRUE), True))
    yield Form("a leaf with a path length", LEAF, extend(d.BASIC, sequence(integer(0)), True))
    yield Form("a leaf for key agreement", LEAF, extend(d.KEY_USAGE, bits(d.AGREE), True), "digitalSignature")


def dns(text):
    return tagged(0x82, text.encode())


def email(text):
    return tagged(0x81, text.encode())


def uri(text):
    return tagged(0x86, text.encode())


def address(text):
    return tagged(0x87, ip_address(text).packed)


def network(text):
    return tagged(0x87, ip_network(text).network_address.packed, ip_network(text).netmask.packed)


def directory(name):
    return tagged(0xA4, d.name(name))


def subtree(base, is_excluded):
    return extend(d.NAME_CONSTRAINTS, sequence(tagged(0xA0 + is_excluded, sequence(base))), True)


def constrained(base, is_excluded, change, where=LEAF):
    """A CA has the constraint, and a certificate below it gets the change."""

    def apply(case):
        target = case.random.choice(case.path[where])
        change(target)
        subtree(base, is_excluded)(case.random.choice(case.path[case.path.index(target) + 1 :]))

    return apply


def constraint_forms():
    other = [BASE_NAME[0], [(d.ORGANIZATION, d.UTF8, "Other")]]
    for write_base, base, write, names in [
        (dns, "example.org", dns, ["example.org", "a.EXAMPLE.org", "badexample.org", "*.example.org"]),
        (dns, ".example.org", dns, ["example.org", "a.example.org"]),
        (dns, "", dns, ["example.org"]),
        (dns, "example.org", email, ["a@example.net"]),
        (network, "192.0.2.0/25", address, ["192.0.2.127", "192.0.2.128", "2001:db8::1"]),
        (network, "2001:db8::/48", address, ["2001:db8::1", "2001:db8:1::1"]),
        (email, "example.org", email, ["a@EXAMPLE.org", "a@b.example.org"]),
        (email, ".example.org", email, ["a@example.org", "a@b.example.org"]),
        (email, "a@example.org", email, ["a@example.org", "A@example.org"]),
        (uri, "example.org", uri, ["https://example.org:8443/a", "https://a.example.org", "urn:example:a"]),
        (uri, ".example.org", uri, ["https://example.org/", "https://a.example.org/b"]),
    ]:
        for is_excluded, verb in enumerate(["permits", "excludes"]):
            for name in names:
                change = constrained(write_base(base), is_excluded, extend(d.ALTERNATIVES, sequence(write(name))))
                yield Form(f"a CA {verb} {write_base.__name__} {base!r} above {name}", CASE, change)
    stray = extend(d.ALTERNATIVES, sequence(dns("a.example.org"), dns("example.net")))
    host = renamed(lambda _: [*BASE_NAME, [(d.COMMON_NAME, d.UTF8, "a.example.net")]])
    mailbox = with_rdn((d.EMAIL, d.IA5, "a@example.net"))
    for is_excluded, verb in enumerate(["permits", "excludes"]):
        for what, base, change in [
            ("one of two DNS names", dns("example.org"), stray),
            ("the common name's domain", dns("example.net"), host),
            ("another domain than the common name's", dns("example.org"), host),
            ("the domain of the subject's e-mail address", email("example.net"), mailbox),
            ("another domain than that of the subject's e-mail address", email("example.org"), mailbox),
            ("the subject's organization", directory(BASE_NAME), together()),
            ("the subject's organization in capitals", directory(spelled(d.BMP, ascii_upper)(BASE_NAME)), together()),
            ("another organization", directory(other), together()),
            (
                "an alternative name's organization",
                directory(other),
                extend(d.ALTERNATIVES, sequence(directory(other))),
            ),
        ]:
            yield Form(f"a CA {verb} {what}", CASE, constrained(base, is_excluded, change))
        change = constrained(dns("example.org"), is_excluded, stray, MIDDLE)
        yield Form(f"a CA {verb} one of an intermediate's two DNS names", CASE, change, least_cas=2)
        registered = b"\x88" + oid(PRIVATE)[1:]
        change = constrained(registered, is_excluded, extend(d.ALTERNATIVES, sequence(registered)))
        yield Form(f"a CA {verb} a registered identifier", CASE, change)
    change = constrained(directory(BASE_NAME), False, renamed(lambda name: [*other, name[-1]]), MIDDLE)
    yield Form("a CA permits the leaf's organization but not an intermediate's", CASE, change, least_cas=2)


def policies(*identifiers, critical=False):
    return extend(d.POLICIES, sequence(*(sequence(oid(each)) for each in identifiers)), critical)


def purposes(*identifiers, critical=False):
    return extend(d.PURPOSES, sequence(*map(oid, identifiers)), critical)


def extension_forms():
    yield Form("policies", ANY, policies(POLICY, OTHER_POLICY))
    yield Form("critical policies", ANY, policies(POLICY, critical=True))
    yield Form("critical anyPolicy", CA, policies(ANY_POLICY, critical=True))
    yield Form("an extended key usage", ANY, purposes("1.3.6.1.5.5.7.3.2"))
    yield Form("a critical extended key usage", ANY, purposes(PRIVATE, critical=True))
    yield Form("an unknown extension", ANY, extend(PRIVATE, d.NULL))
    yield Form("critical alternative names", LEAF, extend(d.ALTERNATIVES, sequence(dns("example.org")), True))
    yield crl_form("an unknown extension", extend(PRIVATE, d.NULL))


def odd_extension_forms():
    for who, where, least in [("a leaf", LEAF, 1), ("an intermediate", MIDDLE, 2), ("an anchor", ANCHOR, 1)]:
        yield Form(f"{who} with an unknown critical extension", where, extend(PRIVATE, d.NULL, True), None, least)
        yield Form(f"{who} with its key usage twice", where, repeat(d.KEY_USAGE), None, least)
    explicit = extend(d.POLICY_CONSTRAINTS, sequence(integer(0, 0x80)), True)
    mapping = extend(d.MAPPINGS, sequence(sequence(oid(POLICY), oid(OTHER_POLICY))), True)
    yield Form("an explicit policy is required", CA, explicit)
    yield Form("mapping is inhibited", CA, extend(d.POLICY_CONSTRAINTS, sequence(integer(0, 0x81)), True))
    yield Form("anyPolicy is inhibited", CA, extend(d.INHIBIT_ANY_POLICY, integer(0), True))
    yield Form("critical policy mappings", CA, mapping)
    yield Form("a critical key identifier", ANY, critical(d.KEY_ID))
    yield Form("a critical authority key identifier", BELOW, critical(d.AUTHORITY_ID))
    yield Form("critical distribution points", BELOW, critical(d.POINTS))
    yield Form("basic constraints twice", ANY, repeat(d.BASIC))
    yield Form("a key identifier twice", ANY, repeat(d.KEY_ID))
    twice = together(extend(PRIVATE, d.NULL), repeat(PRIVATE))
    yield Form("an unknown extension twice", ANY, twice, "more than one instance", is_malformed=True)
    yield Form("an unknown extension that is not DER", ANY, extend(PRIVATE, b"plain text"))
    yield Form("an empty key usage", ANY, extend(d.KEY_USAGE, tagged(3, b"\0"), True))
    for what, identifier in {
        "basic constraints": d.BASIC,
        "key usage": d.KEY_USAGE,
        "key identifier": d.KEY_ID,
        "authority key identifier": d.AUTHORITY_ID,
        "alternative names": d.ALTERNATIVES,
        "name constraints": d.NAME_CONSTRAINTS,
        "extended key usage": d.PURPOSES,
        "distribution points": d.POINTS,
        "policies": d.POLICIES,
    }.items():
        yield Form(f"{what} of another type", ANY, extend(identifier, integer(1)))
        yield Form(f"{what} with stray content", ANY, extend(identifier, sequence(d.NULL)))


def critical(identifier):
    def change(target):
        if identifier in target.extensions:
            target.extensions[identifier] = (True, target.extensions[identifier][1])

    return change


def date_forms():
    yield Form("valid beyond 2050", ANY, assign(valid=(-DAY, 80 * 365 * DAY)))
    yield Form("valid for ever", ANY, assign(valid=(-DAY, "99991231235959Z")))
    yield Form("dates as GeneralizedTime", ANY, assign(has_long_times=True))
    yield crl_form("dates as GeneralizedTime", assign(has_long_times=True))


def odd_date_forms():
    for who, where, least in [("a leaf", LEAF, 1), ("an intermediate", MIDDLE, 2), ("an anchor", ANCHOR, 1)]:
        yield Form(f"{who} that has expired", where, assign(valid=(-DAY, -5)), None, least)
        yield Form(f"{who} that is not yet valid", where, assign(valid=(3600, DAY)), None, least)
    yield Form("valid since 1960", ANY, assign(valid=("19600101000000Z", DAY)))
    for way, text in {
        "fractions": "20991231235959.5Z",
        "an offset": "20991231235959+0100",
        "no seconds": "209912312359Z",
        "30 February": "20990230000000Z",
    }.items():
        yield Form(f"a date with {way}", ANY, assign(valid=(-DAY, text)))


def arranged(arrange):
    """Changes what follows the leaf in x5c."""
    return lambda case: assign(arrange=lambda rest: arrange(case, rest))(case)


def twin(case):
    """The leaf's issuer, certified by a stranger. OpenSSL tries only the first that fits, so it comes last."""
    stranger = case.certificate(9)
    extensions = case.chain[1].extensions | {d.AUTHORITY_ID: (False, sequence(tagged(0x80, stranger.key_id)))}
    return replace(case.chain[1], issuer=stranger, serial=b"\x33", extensions=extensions)


def pin(case):
    case.path, case.sent, case.arrange = case.path[:1], 1, list


def trust_namesake(case):
    case.path[-1] = replace(case.path[-1], key=d.new_key("P-256"), rewrite_key=None)
    if case.path[-1].issuer is case.chain[-1] and len(case.path) == len(case.chain):
        case.path[-1].issuer = case.path[-1]


PINNED = Form("the leaf is the anchor", CASE, pin)


def x5c_forms():
    yield Form("x5c reversed after the leaf", CASE, arranged(lambda _, rest: rest[::-1]))
    yield Form("x5c shuffled after the leaf", CASE, arranged(lambda case, rest: case.random.sample(rest, len(rest))))


def odd_x5c_forms():
    def expired(case):
        return replace(case.certificate(9), valid=(-DAY, -5))

    yield Form("x5c with a duplicate", CASE, arranged(lambda _, rest: rest + rest[:1]), least_cas=2)
    yield Form("x5c with a stranger", CASE, arranged(lambda case, rest: [*rest, case.certificate(9)]))
    yield Form(
        "x5c with an expired stranger", CASE, arranged(lambda case, rest: [*rest, expired(case)]), "not valid at"
    )
    yield Form("x5c with a cross-signed twin", CASE, arranged(lambda case, rest: [*rest, twin(case)]))
    yield Form("x5c without the leaf's issuer", CASE, arranged(lambda _, rest: rest[1:]), least_cas=2)
    yield Form("the anchor is a namesake with another key", CASE, trust_namesake)
    yield PINNED


def crl_form(name, change, cause=None, **traits):
    return Form(f"a CRL: {name}", BELOW, of_crl(change), cause, needs_crls=True, **traits)


def revoked(change_crl=None, rewrite=bytes, extensions=None):
    def change(certificate):
        certificate.crl.entries.append((rewrite(certificate.serial), extensions or {}))
        if change_crl:
            change_crl(certificate.crl)

    return change


def lists_another(extensions):
    return lambda crl: crl.entries.append((b"\x22\x22", extensions))


def reason(code):
    return {d.REASON: (False, integer(code, 10))}


def point_name(url):
    return tagged(0xA0, tagged(0xA0, uri(url)))


def scope(*fields):
    return extend(d.SCOPE, sequence(*fields), True)


def own_scope(crl):
    scope(point_name(crl.url))(crl)


def flag(number):
    return tagged(0x80 + number, b"\xff")


RELATIVE_POINT = tagged(0xA0, tagged(0xA1, sequence(oid("2.5.4.3"), tagged(0x0C, b"CRL1"))))
AS_REVOKED = {"cause": "is revoked", "needs_crls": True}
REVOKED = Form("revoked", BELOW, revoked(), **AS_REVOKED)


def crl_forms():
    yield crl_form("lists another certificate", lists_another(reason(1)))
    yield crl_form("no number", drop(d.CRL_NUMBER))
    yield crl_form("a number of 20 bytes", extend(d.CRL_NUMBER, integer(1 << 158)))
    yield crl_form("for its own distribution point", own_scope)


def odd_crl_forms():
    yield Form("a revoked leaf", LEAF, revoked(), **AS_REVOKED)
    yield Form("a revoked intermediate", MIDDLE, revoked(), least_cas=2, **AS_REVOKED)
    for way, change in {
        "on hold": revoked(extensions=reason(6)),
        "for the reason removeFromCRL": revoked(extensions=reason(8)),
        "by a CRL of version 1": revoked(version_1),
        "by a CRL for its own distribution point": revoked(own_scope),
        "by an expired CRL": revoked(assign(valid=(-DAY, -5))),
    }.items():
        yield Form(f"revoked {way}", BELOW, change, **AS_REVOKED)
    longer = revoked(rewrite=lambda own: own + b"\0")
    negative = together(serial(lambda own: b"\0\x80" + own), revoked(rewrite=lambda own: own[1:]))
    padded = revoked(rewrite=lambda own: b"\0" + own)
    yield Form("a CRL: lists the serial with a further byte", BELOW, longer, needs_crls=True)
    yield Form("a CRL: lists the serial without the zero that makes it positive", BELOW, negative, **AS_REVOKED)
    yield Form("a CRL: lists the serial with a needless zero", BELOW, padded, "illegal padding", needs_crls=True)
    no_crl_sign = extend(d.KEY_USAGE, bits(d.SIGN_CERTIFICATES), True)
    yield Form("a CA without cRLSign", CA, no_crl_sign, needs_crls=True)
    yield Form("no distribution point", BELOW, drop(d.POINTS), "distribution point", needs_crls=True)
    for who, where, least in [("a leaf", LEAF, 1), ("an intermediate", MIDDLE, 2)]:
        for what, number in [("end entities", 1), ("CAs", 2)]:
            yield Form(f"a CRL: only of {what}, for {who}", where, of_crl(scope(flag(number))), None, least, True)
    for way, field in {
        "some reasons": bits(0x40, 0x81),
        "another CRL issuer": tagged(0xA2, directory(BASE_NAME)),
    }.items():

        def change(certificate, field=field):
            extend(d.POINTS, sequence(sequence(point_name(certificate.crl.url), field)))(certificate)

        yield Form(f"a distribution point for {way}", BELOW, change, "distribution point", needs_crls=True)
    other_issuer = {d.ENTRY_ISSUER: (True, sequence(directory(BASE_NAME)))}
    for name, change, cause in [
        ("version 1", version_1, None),
        ("a bad signature", assign(has_bad_signature=True), None),
        ("signed by a stranger", lambda crl: assign(signer=d.new_key("P-256"))(crl), None),
        ("another algorithm inside", OTHER_INNER_ALGORITHM, "does not bear the signature"),
        ("expired", assign(valid=(-DAY, -5)), None),
        ("from the future", assign(valid=(3600, DAY)), None),
        ("no next update", assign(valid=(-DAY, None)), "nextUpdate"),
        ("for another distribution point", lambda crl: scope(point_name(f"{crl.url}.other"))(crl), None),
        ("for a point named relative to its issuer", scope(RELATIVE_POINT), None),
        ("for some reasons", scope(bits(0x40, 0x83)), None),
        ("indirect", scope(flag(4)), None),
        ("only of attribute certificates", scope(flag(5)), None),
        ("only of end entities and only of CAs", scope(flag(1), flag(2)), None),
        ("a malformed scope", extend(d.SCOPE, integer(1), True), "malformed CRL issuing distribution point"),
        ("a critical number", critical(d.CRL_NUMBER), "critical extension crlNumber"),
        ("a delta", extend(d.DELTA, integer(0), True), "delta"),
        ("a delta that is not critical", extend(d.DELTA, integer(0)), "delta"),
        ("an unknown critical extension", extend(PRIVATE, d.NULL, True), PRIVATE),
        ("an entry with an unknown extension", lists_another({PRIVATE: (False, d.NULL)}), None),
        ("an entry with an unknown critical extension", lists_another({PRIVATE: (True, d.NULL)}), PRIVATE),
        ("indirect, with an entry of another issuer", together(scope(flag(4)), lists_another(other_issuer)), None),
    ]:
        yield crl_form(name, change, cause, drops_key_id=change is version_1)
    for name, change, cause in [
        ("its scope twice", together(own_scope, repeat(d.SCOPE)), "malformed CRL issuing distribution point"),
        ("its number twice", repeat(d.CRL_NUMBER), "malformed CRL number"),
        ("not indirect, with an entry of another issuer", lists_another(other_issuer), "requires Indirect CRL flag"),
    ]:
        yield crl_form(name, change, cause, is_malformed=True)


USUAL = [
    *key_forms(),
    *name_forms(),
    *identifier_forms(),
    *authority_forms(),
    *extension_forms(),
    *date_forms(),
    *x5c_forms(),
    *crl_forms(),
]
UNUSUAL = [
    *odd_key_forms(),
    *odd_name_forms(),
    *odd_identifier_forms(),
    *odd_authority_forms(),
    *constraint_forms(),
    *odd_extension_forms(),
    *odd_date_forms(),
    *odd_x5c_forms(),
    *odd_crl_forms(),
]
# The first cases show each form by itself. The others mix them.
ALONE = [([form], crls) for form in USUAL + UNUSUAL for crls in (["files", "fetched"] if form.needs_crls else [None])]
