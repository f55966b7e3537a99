"""A backend of a test's own, at the cost of one CREATE DATABASE."""

import secrets

from harness.process import eventually, free_port
from harness.stack import Stack


class Site(Stack):
    """Its own database, bucket and servers, on the PostgreSQL, HSM and certificates of a running stack."""

    def __init__(self, stack, folder, env=None):
        vars(self).update(vars(stack))
        self.stack, self.folder, self.servers = stack, folder, []
        self.database = f"site_{secrets.token_hex(4)}"
        self.database_url = stack.database_url.replace("/postgres?", f"/{self.database}?")
        self.status_url = f"http://127.0.0.1:{free_port()}/status"
        self.bucket = folder / "bucket"
        self.env = {
            "WB_API__PUBLIC_URL": "https://wallet.example.org",
            "WB_DATABASE__URL": self.database_url,
            "WB_BUCKET__URL": self.bucket.as_uri(),
            "WB_STATUS__PUBLIC_URL": self.status_url,
            "WB_STATUS__LIST_SIZE": "16384",
        } | (env or {})
        (folder / "log").mkdir(parents=True)
        stack.sql(f"CREATE DATABASE {self.database}")

    def start(self):
        """A publisher and two api-servers. Wallets and the admin client call `one`."""
        self.publisher = self.start_publisher(ready=False, at_status_url=True)
        self.start_replicas()
        self.publisher.wait_until_ready()
        return self

    def open_lists(self):
        """Runs a publisher until the schema and two spare lists exist."""
        with self.start_publisher():
            eventually(lambda: self.sql("SELECT count(*) FROM status_lists WHERE state = 'spare'") == [(2,)])
        return self

    def start_replicas(self, ready=True):
        self.replicas = self.one, self.other = self.start_api(ready=False), self.start_api(ready=False)
        self.api_url, self.admin_url = self.one.url, self.one.admin_url
        if ready:
            for replica in self.replicas:
                replica.wait_until_ready()

    def start_api(self, env=None, **options):
        return super().start_api(self.env | (env or {}), **options)

    def start_publisher(self, env=None, **options):
        return super().start_publisher(self.env | (env or {}), **options)

    def revoke_as_admin(self, selector, url=None):
        body = {"reason": "ADMIN_REVOKE", "wallets": [selector]}
        return self.admin("POST", "/admin/v1/revocations", body, url=url)

    def __exit__(self, *_):
        self.kill_servers()
        self.stack.sql(f"DROP DATABASE {self.database} WITH (FORCE)")
