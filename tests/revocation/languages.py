"""Language files for the revocation page."""

import json
import tomllib

import tomli_w

from harness.process import ROOT

ENGLISH, GERMAN = (
    tomllib.loads((ROOT / f"crates/languages/texts/{tag}.toml").read_text(encoding="utf-8")) for tag in ("en", "de")
)


def translation(tag, name=None, mark=None):
    """A whole language. Each of its texts is the mark, which is the tag unless given, and the text's own key."""

    def translate(key, value):
        if isinstance(value, dict):
            return {inner: translate(f"{key}.{inner}", text) for inner, text in value.items()}
        if isinstance(value, list):
            return [translate(f"{key}.{at}", text) for at, text in enumerate(value)]
        return f"{mark or tag} {key}"

    texts = {key: translate(key, value) for key, value in ENGLISH.items() if key != "direction"}
    return texts | {"language": tag, "language_name": name or texts["language_name"]}


def settings(folder, *files, languages=None):
    """Saves each file, a dict or bytes, as NUMBER.toml, and returns the variables that name them. None is not saved."""
    paths = [folder / f"{at}.toml" for at in range(len(files))]
    for path, content in zip(paths, files, strict=True):
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else tomli_w.dumps(content).encode())
    env = {"WB_REVOCATION_PAGE__LANGUAGE_FILES": json.dumps([str(path) for path in paths])}
    return env if languages is None else env | {"WB_REVOCATION_PAGE__LANGUAGES": json.dumps(languages)}
