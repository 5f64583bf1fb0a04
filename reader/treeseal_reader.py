#!/usr/bin/env python3
"""Open a treeseal store or lone sealed file without treeseal.

Follows docs/format.md, version 1. Needs Python 3.9 or later on a POSIX system, and
`pip install blake3 'cryptography>=44'`. A keyring's passphrase comes from TREESEAL_PASSPHRASE or a prompt.

Notices take effect in memory only: the keyring is never changed and no state is kept. So this reader does not
detect a store that was rolled back or swapped, and it knows of a revocation only from the keyring, the store or
--notice.

Exit codes: 0 done, 1 other failure, 2 usage, 3 this keyring may not do that, 4 damaged, missing or forged.
After several failures the highest code counts.
"""

import argparse
import base64
import getpass
import io
import itertools
import os
import re
import sys
import unicodedata
from contextlib import contextmanager, suppress
from types import SimpleNamespace

try:
    from blake3 import blake3
    from cryptography.exceptions import InvalidSignature, InvalidTag
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
    from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
    from cryptography.hazmat.primitives.hashes import SHA256
    from cryptography.hazmat.primitives.kdf.argon2 import Argon2id
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF
except ImportError as missing:
    sys.exit(f"error: {missing}; run: pip install blake3 'cryptography>=44'")

OTHER, USAGE, DENIED, DAMAGED = 1, 2, 3, 4
KINDS = {1: "a lone file", 2: "a store object", 3: "an index page", 4: "a head", 5: "a notice", 6: "a keyring"}
LONE_KIND, OBJECT_KIND, PAGE_KIND, HEAD_KIND, NOTICE_KIND, KEYRING_KIND = KINDS
C, G, MIB = 131_072, 4_096, 1 << 20


# Errors


class Failure(Exception):
    def __init__(self, message, code):
        super().__init__(message)
        self.code = code


def need(condition, message, code=DAMAGED):
    if not condition:
        raise Failure(message, code)


def show(name):
    """Quote a name so that it cannot send control sequences to a terminal."""
    return repr(os.fsdecode(name))


@contextmanager
def about(name):
    """Say which file a failure concerns."""
    try:
        yield
    except Failure as failure:
        raise Failure(f"{show(name)}: {failure}", failure.code) from None
    except OSError as error:
        raise Failure(f"{show(name)}: {error.strerror or error}", OTHER) from None


class Report:
    """Prints failures and keeps the exit code, so that the work can go on past them."""

    code = 0

    @contextmanager
    def attempt(self):
        try:
            yield
        except Failure as failure:
            print(f"error: {failure}", file=sys.stderr)
            self.code = max(self.code, failure.code)


# Encoding: a type is a function that reads one value from a BytesIO.


def take(source, n):
    data = source.read(min(n, sys.maxsize))
    need(len(data) == n, "cut short")
    return data


def fixed(n):
    return lambda source: take(source, n)


def integer(n, signed=False):
    return lambda source: int.from_bytes(take(source, n), "little", signed=signed)


def checked(kind, test, message):
    def read(source):
        value = kind(source)
        need(test(value), message)
        return value

    return read


def option(kind):
    return lambda source: kind(source) if BOOL(source) else None


def many(kind):
    return lambda source: [kind(source) for _ in range(U64(source))]


def record(**fields):
    return lambda source: SimpleNamespace(**{name: kind(source) for name, kind in fields.items()})


def choice(**alternatives):
    """Reads a record, and puts the name of its alternative in `case`."""
    cases = list(alternatives)

    def read(source):
        number = U32(source)
        need(number < len(cases), "unknown alternative")
        value = alternatives[cases[number]](source)
        value.case = cases[number]
        return value

    return read


def with_raw(kind):
    """Reads a record, and keeps its encoding in `raw` for hashing."""

    def read(source):
        start = source.tell()
        value = kind(source)
        length = source.tell() - start
        source.seek(start)
        value.raw = source.read(length)
        return value

    return read


def blob(source):
    return take(source, U64(source))


def string(source):
    return utf8(blob(source))


def utf8(data):
    try:
        return data.decode()
    except UnicodeDecodeError:
        raise Failure("text is not UTF-8", DAMAGED) from None


def decode(kind, data, padded=False):
    source = io.BytesIO(data)
    value = kind(source)
    rest = source.read()
    need(not (rest.strip(b"\0") if padded else rest), "stray bytes after a value")
    return value


def ascending(items):
    return all(a < b for a, b in zip(items, items[1:]))


def valid_path(path):
    names = path.split(b"/")
    return len(path) <= 32_768 and len(names) <= 1_024 and 0 not in path and not {b"", b".", b".."} & set(names)


U8, U16, U32, U64, I64 = integer(1), integer(2), integer(4), integer(8), integer(8, signed=True)
BOOL = checked(U8, lambda byte: byte < 2, "a flag is neither 0 nor 1")
TAG = ID = fixed(16)
DIGEST = SECRET = KEY = SALT = fixed(32)
WRAP, SIGNATURE, NOTHING = fixed(48), fixed(64), record()
TIME = record(seconds=I64, nanos=checked(U32, lambda nanos: nanos < 10**9, "invalid time"))

ROSTER = record(tags=many(TAG), writers=many(record(name=string, key=KEY, reach=option(blob))))
CLAIM = with_raw(record(name=string, key=KEY, serial=U64, tags=many(TAG)))
CERTIFICATE = with_raw(record(claim=CLAIM, signature=SIGNATURE))
LINEAGE = record(serial=U64, digests=many(DIGEST))
RETIRED = many(record(tag=TAG, key=SECRET))
POLICY = record(
    labels=many(record(name=string, covers=many(U32))),
    members=many(record(name=string, labels=many(U32), writer=BOOL)),
    rules=many(record(pattern=string, label=U32)),
    default_label=option(U32), hide_labels=BOOL,
    scheme=choice(tree=NOTHING, chain=NOTHING, basic=NOTHING), minimize=choice(issued=NOTHING, total=NOTHING),
    max_hops=option(U32), max_secrets=option(U32))
STATE = record(
    labels=many(record(tag=TAG, parent=option(U32), retired=RETIRED)),
    members=many(record(enrolment=option(ID), changed=BOOL, removed_tags=many(TAG))),
    ancestry=many(record(tag=TAG, parent=option(TAG))),
    revoked_names=many(string), retired_enrolments=many(ID),
    signers=many(record(enrolment=ID, name=string)), policy=POLICY)
HELD_LABEL = record(
    name=string, tag=TAG, source=choice(secret=record(secret=SECRET), parent=record(parent=U32)),
    wrap=WRAP, retired=RETIRED)
WRITER_KIT = record(signing=SECRET, certificate=CERTIFICATE, policy=POLICY, notice=option(blob))
BODY = choice(
    owner=record(
        seed=SECRET, roster=ROSTER, lineage=LINEAGE, state=STATE, policy_file=option(blob), notice=option(blob)),
    member=record(
        owner_key=KEY, name=string, labels=many(HELD_LABEL), roster=ROSTER, lineage=LINEAGE,
        delivery=SECRET, writer=option(WRITER_KIT)))
PROTECTION = checked(
    record(memory_kib=U32, passes=U32, lanes=U32, salt=fixed(16), nonce=fixed(32)),
    lambda p: 19_456 <= p.memory_kib <= 1_048_576 and 2 <= p.passes <= 16 and 1 <= p.lanes <= 16,
    "the passphrase's costs are out of range")

TRAILER = record(
    metadata=with_raw(record(path=blob, attributes=option(record(mode=U16, mtime=TIME)))),
    blocks=many(DIGEST), chunks=many(DIGEST),
    seal=option(record(certificate=option(CERTIFICATE), signature=SIGNATURE)))

LINK = record(id=ID, size=U32, digest=DIGEST)
HEAD = record(
    owner_id=ID, maker=KEY, nonce=fixed(16), signer=KEY, serial=U64,
    earlier=checked(many(DIGEST), lambda digests: len(digests) <= 512, "too many earlier heads"),
    notice=option(LINK), settings=record(salt=SALT, sealed=blob), indexes=many(record(tag=TAG, files=U64, root=LINK)))
NODE = choice(
    file=record(object=ID, tag=TAG, size=U64, content_digest=DIGEST, envelope=fixed(16), ctime=TIME, inode=U64),
    symlink=record(target=checked(blob, lambda t: 1 <= len(t) <= 32_768 and 0 not in t, "invalid symlink target")),
    empty=NOTHING, folder=NOTHING)
ENTRY = checked(
    record(path=blob, mode=U16, mtime=TIME, node=NODE),
    lambda entry: valid_path(entry.path) or (entry.path, entry.node.case) == (b"", "folder"), "invalid path")
PAGE = choice(root=record(pages=many(record(first=blob, link=LINK))), leaf=record(entries=many(ENTRY)))

NOTICE = record(
    owner_key=KEY, serial=U64, earlier=many(DIGEST), salt=SALT, retired=many(TAG), roster=ROSTER,
    boxes=many(record(locator=ID, sealed=blob)))
SLOT = record(
    secrets=many(record(tag=TAG, secret=SECRET)),
    writer=option(record(signing=SECRET, certificate=CERTIFICATE, policy_secret=SECRET)))
RECORD = record(name=string, wrap=WRAP, retired=RETIRED, children=many(TAG))


def after_prefix(data, kind):
    need(len(data) >= 10 and data[:8] == b"TREESEAL", f"not {KINDS[kind]}, or its start is damaged")
    need(data[8] == 1, f"format version {data[8]} is unknown")
    need(data[9] == kind, f"{KINDS.get(data[9], 'something unknown')} instead of {KINDS[kind]}")
    return data[10:]


def read_whole(path, limit):
    with open(path, "rb") as file:
        data = file.read(limit + 1) if os.fstat(file.fileno()).st_size <= limit else None
    need(data is not None and len(data) <= limit, "larger than the format allows")
    return data


# Functions: F, B and H as on the page, except that F and H add "treeseal v1 " to the context.


def u64(n):
    return n.to_bytes(8, "little")


def framed(context, parts):
    return b"".join(u64(len(part)) + part for part in (b"treeseal v1 " + context.encode(), *parts))


def F(key, context, *parts):
    return HKDF(SHA256(), 32, None, framed(context, parts)).derive(key)


def B(data):
    return blake3(data).digest()


def H(context, *parts):
    return B(framed(context, parts))


def decrypt(key, sealed, nonce=bytes(12), message="does not decrypt", code=DAMAGED):
    try:
        return ChaCha20Poly1305(key).decrypt(nonce, sealed, None)
    except InvalidTag:
        raise Failure(message, code) from None


def small_order(point):
    # The factors vanish at the y of the points of order 4, of order 1 or 2, and of order 8.
    y = int.from_bytes(point, "little") % 2**255
    return y * (y**2 - 1) * (121_665 * y**4 - 243_332 * y**2 + 121_666) % (2**255 - 19) == 0


def verify(key, signature, digest):
    # OpenSSL refuses an S that is not reduced, but lets points of small order pass.
    need(not small_order(key) and not small_order(signature[:32]), "bad signature")
    try:
        Ed25519PublicKey.from_public_bytes(key).verify(signature, digest)
    except (InvalidSignature, ValueError):
        raise Failure("bad signature", DAMAGED) from None


def padme(n, floor):
    m = max(n, floor)
    e = m.bit_length() - 1
    step = 1 << (e - e.bit_length())
    return -(-m // step) * step


# Keyring and notices


def ask_passphrase():
    passphrase = os.environb.get(b"TREESEAL_PASSPHRASE")
    try:
        if passphrase:
            return unicodedata.normalize("NFC", passphrase.decode()).encode()
        need(sys.stdin and sys.stdin.isatty(), "needs a passphrase: set TREESEAL_PASSPHRASE or use a terminal", DENIED)
        return unicodedata.normalize("NFC", getpass.getpass("Passphrase: ")).encode()
    except (UnicodeError, EOFError):
        raise Failure("the passphrase is missing or not UTF-8", DENIED) from None


def read_keyring_body(path):
    _, *armors = read_whole(path, 192 * MIB).replace(b"\0", b"").split(b"BEGIN TREESEAL KEYRING", 2)
    need(len(armors) == 1, "holds several keyrings" if armors else "not a keyring")
    text, end, _ = armors[0].partition(b"END TREESEAL KEYRING")
    text = re.sub(rb"[^A-Za-z0-9+/]", b"", text)
    need(end and len(text) % 4 != 1, "the armor is damaged")
    data = base64.b64decode(text + b"=" * (-len(text) % 4))
    need(B(data[:-16])[:16] == data[-16:], "the checksum does not match")
    source = io.BytesIO(after_prefix(data[:-16], KEYRING_KIND))
    lock, payload = option(PROTECTION)(source), source.read()
    if lock:
        argon2 = Argon2id(salt=lock.salt, length=32, iterations=lock.passes, lanes=lock.lanes,
                          memory_cost=lock.memory_kib)
        key = F(argon2.derive(ask_passphrase()), "keyring", lock.nonce)
        payload = decrypt(key, payload, message="wrong passphrase", code=DENIED)
    return decode(BODY, payload)


def derive(labels, secrets):
    """Set each label's `secret`, given those of the topmost labels by index. The others have a `parent`."""
    for index in range(len(labels)):
        chain = []
        while index not in secrets:
            need(index < len(labels) and len(chain) < len(labels), "a label's parent is out of range or in a cycle")
            chain.append(index)
            index = labels[index].parent
        for child in reversed(chain):
            secrets[child] = F(secrets[labels[child].parent], "secret", labels[child].tag)
    for index, label in enumerate(labels):
        label.secret = secrets[index]


class Keyring:
    def __init__(self, path):
        body = read_keyring_body(path)
        self.roster, self.lineage = body.roster, body.lineage
        if body.case == "owner":
            self.seed, self.delivery = body.seed, F(body.seed, "delivery", bytes(16))
            signing = Ed25519PrivateKey.from_private_bytes(F(body.seed, "signing", bytes(16)))
            self.owner_key = signing.public_key().public_bytes_raw()
            self.hold_state(body.state)
        else:
            self.seed, self.delivery, self.owner_key = None, body.delivery, body.owner_key
            for label in body.labels:
                label.parent = getattr(label.source, "parent", None)
            derive(body.labels, {i: x.source.secret for i, x in enumerate(body.labels) if x.parent is None})
            self.hold(body.labels)
        self.owner_id = H("owner id", self.owner_key)[:16]

    def hold_state(self, state):
        derive(state.labels, {None: self.seed})
        self.hold(state.labels)

    def hold(self, labels):
        self.current = {label.tag for label in labels}
        self.keys = {old.tag: old.key for label in labels for old in label.retired}
        self.retired = set(self.keys)
        self.keys.update((label.tag, F(label.secret, "key", label.tag)) for label in labels)

    def reaches(self, tag):
        return self.seed is not None or tag in self.keys

    def key(self, tag, wrap):
        return self.keys.get(tag) or decrypt(F(self.seed, "recover", tag), wrap)

    def permits(self, key, tags):
        for writer in self.roster.writers:
            if writer.key == key and writer.reach is not None:
                bits = int.from_bytes(writer.reach, "little")
                if set(tags) <= {tag for i, tag in enumerate(self.roster.tags) if bits >> i & 1}:
                    return True
        return False

    def accepts(self, claim, tag):
        """Whether a claim that the owner has signed lets its key seal a lone file under `tag`."""
        if self.permits(claim.key, [tag]):
            return True
        # A newer certificate stands in for a roster not seen yet, but cannot undo what the keyring already knows.
        former = any(writer.key == claim.key and writer.reach is None for writer in self.roster.writers)
        return claim.serial > self.lineage.serial and tag in claim.tags and tag not in self.retired and not former

    def take_in(self, data):
        notice = decode(NOTICE, after_prefix(data, NOTICE_KIND)[:-64])
        verify(notice.owner_key, data[-64:], H("notice", data[:-64]))
        need(notice.owner_key == self.owner_key, "the notice is another owner's", DENIED)
        known = self.lineage.digests
        if B(data) in known:
            return
        need(notice.serial > self.lineage.serial and (not known or known[-1] in notice.earlier),
             "the owner's history has forked")
        boxes = {box.locator: box.sealed for box in notice.boxes}

        def unbox(secret, kind, required=True):
            sealed = boxes.get(F(secret, "box locator", notice.salt)[:16])
            if sealed is None:
                need(not required, "the notice lacks a box")
                return None
            return decode(kind, decrypt(F(secret, "box key", notice.salt), sealed), padded=True)

        if self.seed:
            self.hold_state(unbox(self.delivery, STATE))
        elif slot := unbox(self.delivery, SLOT, required=False):
            labels, pending = {}, [(held.tag, held.secret) for held in slot.secrets]
            while pending:
                tag, secret = pending.pop()
                need(tag not in labels, "the notice has a tag twice")
                label = labels[tag] = unbox(secret, RECORD)
                label.tag, label.secret = tag, secret
                pending += [(child, F(secret, "secret", child)) for child in label.children]
            self.hold(labels.values())
        else:
            need(self.current.isdisjoint(notice.retired), "this keyring has been revoked", DENIED)
        self.roster = notice.roster
        self.lineage = SimpleNamespace(serial=notice.serial, digests=notice.earlier + [B(data)])


# Sealed files


def read_header(file, keyring, kind, tag):
    start = take(file, 10)
    after_prefix(start, kind)
    start += take(file, 114)
    start += take(file, start[123] + 4)
    need(B(start[:-4])[:4] == start[-4:], "the header's checksum does not match")
    need(start[10] == 0, "the header has unknown flags")
    found, name, commitment = start[27:43], utf8(start[124:-4]), take(file, 32)
    need(tag in (None, found), "the object has the wrong tag")
    need(start[11:27] == keyring.owner_id, "sealed for another owner", DENIED if kind == LONE_KIND else DAMAGED)
    need(keyring.reaches(found),
         f"this keyring does not reach the label {show(name) if name else '(hidden)'}, or needs a newer --notice",
         DENIED)
    key = keyring.key(found, start[75:123])
    need(F(key, "commitment", start) == commitment, "the header's commitment does not match")
    return start + commitment, found, F(key, "file key", start)


def read_frames(file, key):
    """Yield each frame's count and piece."""
    frame = file.read(C + 20)
    for i in itertools.count():
        following = file.read(C + 20)
        need(len(frame) > 20, "cut short")
        plain = decrypt(key, frame, u64(i) + bytes([0, 0, 0, not following]), f"frame {i} is damaged or cut short")
        yield int.from_bytes(plain[:4], "little"), plain[4:]
        if not following:
            return
        frame = following


def read_trailer(rest, frames, offset):
    """Read the end of the stream, which begins with the bytes `rest` at `offset`."""
    kept, total, length = bytearray(), offset, None
    for count, piece in itertools.chain([(0, rest)], frames):
        need(count == 0, "data after the trailer")
        total += len(piece)
        kept += piece
        if length is None and len(kept) >= 4:
            length = 4 + int.from_bytes(kept[:4], "little")
            need(length <= 12 * MIB, "the trailer is larger than the format allows")
        if length is not None:
            # Padding grows with the file, so it is checked and dropped piece by piece.
            need(not kept[length:].strip(b"\0"), "the padding is not zero")
            del kept[length:]
    need(length is not None and total == padme(offset + length, 1024), "the stream has the wrong length")
    return decode(TRAILER, bytes(kept[4:]))


def unseal(file, keyring, kind, write, tag=None, limit=1 << 47):
    """Pass a sealed file's data to `write`. The caller must still check that someone vouches for it."""
    header, tag, key = read_header(file, keyring, kind, tag)
    frames = read_frames(file, key)
    size, blocks, chunks = 0, [], []
    for count, piece in frames:
        need(count <= len(piece) and size + count <= limit, "more data than there should be")
        if count:
            chunks.append(B(piece[:count]))
            size += count
            write(piece[:count])
        if count < C:
            break
        if len(chunks) == G:
            block = b"".join(chunks)
            need(next(frames, None) == (0, block), "a block does not match its chunks")
            blocks.append(B(block))
            chunks = []
    trailer = read_trailer(piece[count:], frames, size + C * len(blocks))
    need((trailer.blocks, trailer.chunks) == (blocks, chunks), "the trailer does not match the data")
    need((trailer.seal is not None) == (kind == LONE_KIND), "the trailer's seal is missing or out of place")
    digest = H("content", u64(size), b"".join(blocks), b"".join(chunks))
    return SimpleNamespace(header=header, tag=tag, size=size, digest=digest, metadata=trailer.metadata,
                           seal=trailer.seal)


def check_seal(sealed, keyring):
    certificate = sealed.seal.certificate
    signer, encoded = (certificate.claim.key, b"\1" + certificate.raw) if certificate else (keyring.owner_key, b"\0")
    verify(signer, sealed.seal.signature, H("lone file", sealed.header, sealed.metadata.raw, sealed.digest, encoded))
    if certificate:
        claim = certificate.claim
        verify(keyring.owner_key, certificate.signature, H("certificate", claim.raw))
        need(keyring.accepts(claim, sealed.tag), f"sealed by {show(claim.name)}, who may not write under this label")


# Stores


class Store:
    def __init__(self, path, keyring):
        self.path, self.keyring = path, keyring
        data = read_whole(self.find("head"), 16 * MIB)
        head = decode(HEAD, after_prefix(data, HEAD_KIND)[:-64])
        verify(head.signer, data[-64:], H("head", data[:-64]))
        need(head.owner_id == keyring.owner_id, "the store is another owner's", DENIED)
        tags = [index.tag for index in head.indexes]
        need(ascending(tags), "the head's tags are out of order")
        if head.notice and head.notice.digest not in keyring.lineage.digests:
            keyring.take_in(self.follow(head.notice, 64 * MIB))
        need(head.signer == keyring.owner_key or (head.signer == head.maker and keyring.permits(head.signer, tags)),
             "the head's signer may not write this store")
        self.indexes = [index for index in head.indexes if keyring.reaches(index.tag)]
        if not self.indexes:
            print("warning: this keyring reaches nothing in the store", file=sys.stderr)

    def find(self, name):
        path = os.path.join(self.path, name)
        # Only regular files: opening a named pipe would hang.
        need(os.path.isfile(path), f"{name} is missing")
        return path

    def object(self, object_id):
        return self.find(f"objects/{object_id[:1].hex()}/{object_id[1:].hex()}")

    def follow(self, link, limit):
        need(link.size <= limit, "an object is larger than the format allows")
        data = read_whole(self.object(link.id), limit)
        need(len(data) == link.size and B(data) == link.digest, f"object {link.id.hex()} is damaged")
        return data

    def page(self, link, tag, case):
        data = bytearray()
        sealed = self.follow(link, 32 * MIB if case == "root" else MIB)
        unseal(io.BytesIO(sealed), self.keyring, PAGE_KIND, data.extend, tag)
        page = decode(PAGE, data)
        need(page.case == case, f"an index page is not a {case}")
        return page

    def index_entries(self, index, report):
        last = []
        for child in self.page(index.root, index.tag, "root").pages:
            with report.attempt(), about(f"index from {os.fsdecode(child.first)}"):
                entries = self.page(child.link, index.tag, "leaf").entries
                paths = [entry.path for entry in entries]
                need(paths[:1] == [child.first] and ascending(last + paths), "the index is out of order")
                last = paths[-1:]
                yield from entries

    def entries(self, report):
        """Merge the readable parts of the indexes, parents first."""
        found, merged = [], {}
        for index in self.indexes:
            with report.attempt(), about(f"index {index.tag.hex()}"):
                found.extend(self.index_entries(index, report))
        for entry in found:
            other = merged.setdefault(entry.path, entry)
            if other is not entry:
                need(is_folder(entry) and is_folder(other), f"{show(entry.path)} is listed twice")
        for path in merged:
            above = path
            while above := above.rpartition(b"/")[0]:
                if above in merged:
                    need(is_folder(merged[above]), f"{show(path)} lies beneath a file or symlink")
                    break
        return [merged[path] for path in sorted(merged)]

    def copy(self, node, write):
        with open(self.object(node.object), "rb") as file:
            sealed = unseal(file, self.keyring, OBJECT_KIND, write, node.tag, min(node.size, 1 << 47))
        envelope = H("envelope", sealed.header, sealed.metadata.raw)[:16]
        need((sealed.size, sealed.digest, envelope) == (node.size, node.content_digest, node.envelope),
             "the object is not the one that the index lists")


def is_folder(entry):
    return entry.node.case in ("empty", "folder")


# Restoring


@contextmanager
def folder(root, path):
    """Open a folder beneath `root`, making it if need be.

    Going name by name follows no symlink out of `root`, and copes with paths beyond PATH_MAX.
    """
    fd = os.open(root, os.O_RDONLY | os.O_DIRECTORY)
    try:
        for name in filter(None, path.split(b"/")):
            with suppress(FileExistsError):
                os.mkdir(name, 0o700, dir_fd=fd)
            parent, fd = fd, os.open(name, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=fd)
            os.close(parent)
        yield fd
    finally:
        os.close(fd)


def times(mtime):
    return (mtime.seconds * 10**9 + mtime.nanos,) * 2


def set_attributes(fd, attributes):
    os.utime(fd, ns=times(attributes.mtime))
    os.chmod(fd, attributes.mode & 0o1777)


def create(parent, name, fill):
    """Make a file that gets its name only once `fill` has written and verified it, and returned its attributes."""
    temporary = f".treeseal-{os.urandom(8).hex()}.tmp"
    fd = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=parent)
    try:
        with open(fd, "wb") as file:
            attributes = fill(file.write)
            file.flush()
            try:
                os.link(temporary, name, src_dir_fd=parent, dst_dir_fd=parent)
            except OSError:
                # Without hard links, as on FAT, claim the name first, because a rename would overwrite.
                os.close(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=parent))
                os.rename(temporary, name, src_dir_fd=parent, dst_dir_fd=parent)
            if attributes:
                set_attributes(fd, attributes)
            else:
                # The umask may have narrowed the mode that the file was made with.
                os.chmod(fd, 0o600)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(temporary, dir_fd=parent)


def restore_entry(store, entry, dest):
    def fill(write):
        store.copy(entry.node, write)
        return entry

    above, _, name = entry.path.rpartition(b"/")
    with folder(dest, above) as parent:
        if entry.node.case == "file":
            create(parent, name, fill)
        else:
            os.symlink(entry.node.target, name, dir_fd=parent)
            os.utime(name, ns=times(entry.mtime), dir_fd=parent, follow_symlinks=False)


def restore_store(keyring, src, dest, report):
    with about(src):
        need({"head", "objects"} & set(os.listdir(src)), "not a store", OTHER)
        store = Store(src, keyring)
        entries = store.entries(report)
    with about(dest):
        try:
            os.makedirs(dest, 0o700)
        except FileExistsError:
            need(not os.listdir(dest), "is not empty", OTHER)
            # The sealed folder's attributes go only to a destination that the reader creates.
            entries = [entry for entry in entries if entry.path]
    for entry in itertools.filterfalse(is_folder, entries):
        with report.attempt(), about(entry.path):
            restore_entry(store, entry, dest)
    # Folders come last and from the bottom up: filling one changes its mtime, and its mode may shut us out.
    for entry in filter(is_folder, reversed(entries)):
        with report.attempt(), about(entry.path or dest), folder(dest, entry.path) as fd:
            set_attributes(fd, entry)


def restore_lone_file(keyring, src, dest):
    def fill(write):
        with open(src, "rb") as file:
            sealed = unseal(file, keyring, LONE_KIND, write)
        check_seal(sealed, keyring)
        return sealed.metadata.attributes

    above, name = os.path.split(dest)
    with about(dest):
        need(not os.path.lexists(dest), "already exists", OTHER)
        need(name and os.access(os.path.join(above, "."), os.W_OK), "must be a file in a writable folder", OTHER)
    with about(src), folder(above or ".", b"") as parent:
        create(parent, name, fill)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("keyring", metavar="KEYRING", help="the owner's keyring or a member's")
    parser.add_argument("src", metavar="SRC", help="a store's folder, or a lone sealed file")
    parser.add_argument("dest", metavar="DEST", help="a new or empty folder for a store, a new file otherwise")
    parser.add_argument("--notice", metavar="FILE", help="a notice to take in first")
    args = parser.parse_args(argv)
    report = Report()
    with report.attempt():
        try:
            with about(args.keyring):
                keyring = Keyring(args.keyring)
            if args.notice is not None:
                with about(args.notice):
                    keyring.take_in(read_whole(args.notice, 64 * MIB))
            if os.path.isdir(args.src):
                restore_store(keyring, args.src, args.dest, report)
            else:
                restore_lone_file(keyring, args.src, args.dest)
        except KeyboardInterrupt:
            raise Failure("interrupted", OTHER) from None
        except MemoryError:
            raise Failure("out of memory", OTHER) from None
    return report.code


if __name__ == "__main__":
    sys.exit(main())
