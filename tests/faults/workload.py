"""Wallets that register, attest, renew, revoke and delete, and write down every call."""

import itertools
import random
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from faults.history import describe, is_genuine
from faults.rig import APIS
from harness import http, jose
from harness.wallet import revoke

TIMEOUT = 10
PAUSE = 0.15
# Wallets stay for a while, so that a fault can come between a WIA and its revocation.
RESIDENTS = 20


class Workload:
    def __init__(self, rig, history, observer):
        self.rig, self.history, self.observer = rig, history, observer
        self.numbers, self.wallets, self.residents, self.challenges = itertools.count(), [], [], {}

    def live(self, server, seed, stop):
        """Takes one wallet after another through its life, mostly at one server."""
        chance, other = random.Random(seed), next(name for name in APIS if name != server)
        endings = itertools.cycle(chance.sample([self.revoke, self.delete, self.revoke_as_admin], 3))
        with ThreadPoolExecutor(8) as background:
            races = []
            while not stop.wait(PAUSE):
                if not (self.fetch_challenge(server) and (wallet := self.register(server))):
                    continue
                time.sleep(PAUSE)
                if instance := self.attest(server, wallet):
                    time.sleep(PAUSE)
                    self.attest(server, wallet, instance)
                if chance.random() < 0.5:
                    self.residents.append(wallet)
                    if len(self.residents) < RESIDENTS or chance.random() < 0.3:
                        continue
                    wallet = self.residents.pop(chance.randrange(RESIDENTS // 2))
                time.sleep(PAUSE)
                # The key service needs a head start, for its handshake.
                attest, head_start = chance.choice([(self.attest, 0.01), (self.attest_keys, 0.05)])
                if sum(not race.done() for race in races) < 8:
                    races.append(background.submit(attest, other, wallet))
                time.sleep(chance.uniform(0, head_start))
                next(endings)(server, wallet)
            for race in races:
                race.result()

    def try_everything(self, server):
        """Every operation without a pause, so that the time until service resumes is the server's and not ours."""
        if self.fetch_challenge(server) and (wallet := self.register(server)):
            for operation in self.attest, self.revoke, self.revoke_as_admin, self.delete:
                operation(server, wallet)

    def call_the_roll(self):
        """Asks after every wallet, so that the history shows what became of each."""
        for server in APIS:
            self.fetch_challenge(server)
        for wallet, server in zip(self.wallets, itertools.cycle(APIS)):
            self.attest(server, wallet, next(iter(wallet.instances), None))

    def fetch_challenge(self, server):
        url = f"{self.rig.servers[server].url}/v1/wpb/challenge"
        if answer := self._call("challenge", server, None, lambda: http.call("POST", url, timeout=TIMEOUT)):
            self.challenges[server] = answer.json["wpb_auth_challenge"]
        return answer

    def register(self, server):
        wallet = self.rig.stack.wallet()
        wallet.number, wallet.instances = next(self.numbers), []
        if answer := self._send("register", server, wallet, wallet.registration):
            wallet.id, wallet.code = answer.json["wpb_wi_id"], answer.json["wpb_wi_revocation_code"]
            self.wallets.append(wallet)
            return wallet

    def attest(self, server, wallet, renewed=None):
        def details(answer):
            return self._describe(answer.json["wpb_wia"], answer.json["wpb_client_instance_id"], renewed)

        if answer := self._send(
            "attest", server, wallet, lambda **given: wallet.attestation(renewed, **given), details
        ):
            self.observer.meet(jose.Token(answer.json["wpb_wia"]).entry[0])
            wallet.instances.append(answer.json["wpb_client_instance_id"])
            return wallet.instances[-1]

    def attest_keys(self, server, wallet):
        def details(answer):
            return self._describe(answer.json["wpb_key_attestation"], instance=jose.thumbprint(key))

        key = jose.new_key()
        send = partial(self.rig.stack.attest_remote_keys, wallet, [key], self.rig.servers[server].admin_url)
        if answer := self._call("attest_keys", server, wallet, send, details):
            self.observer.meet(jose.Token(answer.json["wpb_key_attestation"]).entry[0])

    def delete(self, server, wallet):
        self._send("delete", server, wallet, wallet.deletion)

    def revoke(self, server, wallet):
        url = self.rig.servers[server].url
        return self._call("revoke", server, wallet, lambda: revoke(url, wallet.code, timeout=TIMEOUT))

    def revoke_as_admin(self, server, wallet):
        body = {"reason": "MDVM_REVOKE", "wallets": [{"mdvm_wi_id": wallet.mdvm_id}]}
        url = self.rig.servers[server].admin_url
        self._call(
            "admin", server, wallet, lambda: self.rig.stack.admin("POST", "/admin/v1/revocations", body, url=url)
        )

    def _describe(self, attestation, instance, renewed=None):
        token = jose.Token(attestation)
        (uri, idx), genuine = token.entry, is_genuine(token, self.rig.stack.trust_anchor)
        return {
            "list": uri.rsplit("/", 1)[-1],
            "idx": idx,
            "instance": instance,
            "renewed": renewed,
            "genuine": genuine,
        }

    def _send(self, operation, server, wallet, build, details=None):
        # Either server's challenge, since their clocks may differ.
        request = build(challenge=random.choice(list(self.challenges.values())))
        url = self.rig.servers[server].url
        return self._call(operation, server, wallet, lambda: request.send(url, timeout=TIMEOUT), details)

    def _call(self, operation, server, wallet, send, details=None):
        """The answer, if it is a success."""
        start = time.monotonic()
        try:
            answer = send()
        except OSError:
            answer = None
        is_success = answer is not None and answer.status < 300
        more = describe(answer) | (details(answer) if is_success and details else {})
        self.history.record("call", start, operation=operation, source=server, wallet=wallet and wallet.number, **more)
        return answer if is_success else None
