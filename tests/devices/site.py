"""A backend that checks phones, with rules and lists of its own."""

import json
import tomllib

import tomli_w

import api.site
from harness.process import eventually, wbctl

FILES = {
    "rules": ("WB_DEVICES__RULES_FILES", '{"entries": []}'),
    "status": ("WB_DEVICES__ANDROID__STATUS_LIST_FILE", '{"entries": {}}'),
    "serials": ("WB_DEVICES__ANDROID__LEAKED_SERIALS_FILE", ""),
    "boot_keys": ("WB_DEVICES__ANDROID__BOOT_KEYS_FILE", ""),
}


class Site(api.site.Site):
    def __init__(self, stack, folder, env=None):
        super().__init__(stack, folder, env)
        for name, (variable, content) in FILES.items():
            (folder / name).write_text(content)
            self.env[variable] = json.dumps([str(folder / name)]) if name == "rules" else str(folder / name)

    def start(self, env=None):
        """A publisher, and one api-server, which phones and the admin client call."""
        self.publisher = self.start_publisher(env, ready=False, at_status_url=True)
        self.one = self.start_api(env)
        self.api_url, self.admin_url = self.one.url, self.one.admin_url
        return self

    def write(self, name, content):
        """Replaces one of FILES, and waits until the api-server has read it or given up on it."""
        before = self._readings()
        draft = self.folder / "draft"
        draft.write_bytes(content if isinstance(content, bytes) else content.encode())
        draft.replace(self.folder / name)
        eventually(lambda: self._readings() > before, f"the file {name} to be read")

    def wbctl(self, *arguments, **options):
        """A command that calls the admin API."""
        server = "--url", self.admin_url, "--ca", self.admin_ca, "--cert", self.admin_cert, "--key", self.admin_key
        return wbctl(*arguments, *server, **options)

    def _readings(self):
        return self.one.log.count("read changed files") + self.one.log.count("a changed file is unusable")


def edited(site, edit):
    """The path of a configuration whose tables `edit` has changed."""
    config = tomllib.loads(site.file.with_name("config.toml").read_text())
    edit(config)
    path = site.file.with_name(f"{site.database}.toml")
    path.write_text(tomli_w.dumps(config))
    return path


def rules(*entries):
    """Each is an id, a classification and its classes."""
    members = ({"id": name, "classification": kind, "affectedClasses": classes} for name, kind, *classes in entries)
    return json.dumps({"entries": [each | {"references": ["an advisory"]} for each in members]})


def status_list(**statuses):
    return json.dumps({"entries": {serial: {"status": status} for serial, status in statuses.items()}})


def refusal(request):
    """The error's code and description."""
    answer = request.send()
    assert answer.status in (400, 403), answer.body
    return answer.json["code"], answer.json["description"]
