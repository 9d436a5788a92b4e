"""TSIG key files, as `tsig-keygen` writes them. No message ever quotes from one."""

import base64
import re
from dataclasses import dataclass, field
from pathlib import Path

from dnssd_client import names
from dnssd_client.names import Labels
from dnssdd.config.text import ConfigError, read_text

ALGORITHMS = ("hmac-sha256", "hmac-sha384", "hmac-sha512", "hmac-sha224", "hmac-sha1", "hmac-md5")

# A comment, a quoted string, or a word or mark. An unquoted secret may contain "//".
_TOKEN = re.compile(r'(#[^\n]*|//[^\n]*|/\*.*?\*/)|"([^"]*)"|([{};"]|[^\s{};"#]+)', re.DOTALL)
_TYPOGRAPHIC_QUOTE = re.compile("[\u2018-\u201f]")
_FORM = 'key "NAME" { algorithm hmac-sha256; secret "BASE64"; };'


@dataclass(frozen=True)
class KeyFile:
    name: Labels
    algorithm: str
    secret: bytes = field(repr=False)


def read_key_file(path: Path) -> KeyFile:
    """Raises `ConfigError`."""
    text = read_text(path).rstrip("\x1a")

    def error(position: int, cause: str) -> ConfigError:
        line = text.count("\n", 0, position) + 1
        return ConfigError(f"{path}:{line}: {cause}")

    tokens = [token for token in _TOKEN.finditer(text) if not token[1] and token[3] != ";"]
    for token in tokens:
        if quote := _TYPOGRAPHIC_QUOTE.search(token[0]):
            raise error(token.start(), f'replace U+{ord(quote[0]):04X} with a plain quote (")')
    words = [(token[3] or token[2]).strip() for token in tokens]
    if sum(word == "{" for word in words) > 1 and words[0].lower() == "key":
        raise error(tokens[0].start(), "there is more than one statement; keep only one key here")

    # key NAME { algorithm ALGORITHM secret SECRET }, with the two settings in either order
    settings = {word.lower(): index + 1 for index, word in enumerate(words) if index in (3, 5)}
    frame = [word.lower() for word in words[:1] + words[2:3] + words[7:]]
    if frame != ["key", "{", "}"] or settings.keys() != {"algorithm", "secret"}:
        raise ConfigError(f"{path}: is not a key as tsig-keygen writes it: {_FORM}")

    algorithm = words[settings["algorithm"]].lower().rstrip(".").removesuffix(".sig-alg.reg.int")
    if algorithm not in ALGORITHMS:
        where = tokens[settings["algorithm"]].start()
        raise error(where, f"the algorithm must be one of {', '.join(ALGORITHMS)}")
    try:
        name = names.parse_name(words[1])
    except ValueError:
        raise error(tokens[1].start(), "the key's name is not a valid domain name") from None
    try:
        secret = base64.b64decode("".join(words[settings["secret"]].split()), validate=True)
    except ValueError:
        secret = b""
    if not secret:
        where = tokens[settings["secret"]].start()
        raise error(where, "the secret is not valid base64; it may have been cut short")
    return KeyFile(name, algorithm, secret)
