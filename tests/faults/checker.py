"""Holds a history against the invariants. It knows nothing but the history.

    python -m faults.checker HISTORY.jsonl

A call that got no success may or may not have taken effect, and either is right. So may one that overlaps
a `loss`: the time from a backup until the database has gone back to it.
"""

import math
import sys
from collections import defaultdict, namedtuple
from pathlib import Path

from faults import history

RESUMPTION_SECONDS, HEALING_SECONDS = 10, 15
# For a database that must first see that no other is alive.
TAKEOVER_SECONDS = 45
# A second's wait for a turn, 3 s for the database, 2 s for the HSM, and two to spare. An admin call waits 10 s.
ANSWER_SECONDS, ADMIN_ANSWER_SECONDS = 8, 15
# A copy is fresh for a second, and a request waits another for the next. The rest is to spare.
STALE_SECONDS = 5
ENDINGS = ("revoke", "admin", "delete")
# What the rules say of WIAs holds for key attestations too.
ATTESTATIONS = ("attest", "attest_keys")

Violation = namedtuple("Violation", "rule text")
Resumption = namedtuple("Resumption", "seconds sign")


class Facts:
    """The events, sorted by what the rules ask."""

    def __init__(self, events):
        self.of = defaultdict(list)
        for event in list(events):
            self.of[event.kind].append(event)
        self.successes = [call for call in self.of["call"] if call.status and call.status < 300]
        self.wias = [call for call in self.successes if call.operation in ATTESTATIONS]
        self.tried = {(call.wallet, call.operation) for call in self.of["call"]}
        self.kept = [call for call in self.successes if not self.may_be_lost(call)]
        self.ended = {call.wallet: call for call in reversed(self.kept) if call.operation in ENDINGS}
        self.kept_wias = [call for call in self.kept if call.operation in ATTESTATIONS]
        self.sightings = defaultdict(list)
        for seen in self.of["list"]:
            self.sightings[seen.source, seen.list].append(seen)

    def has_tried(self, wallet, *operations):
        return any((wallet, operation) in self.tried for operation in operations)

    def may_be_lost(self, call):
        return any(loss.start <= call.end and call.start <= loss.end for loss in self.of["loss"])

    def published_endings(self):
        """For each wallet that has an INVALID entry in the bucket which the database knows: when that first showed."""
        owners, shown = {(wia.list, wia.idx): wia.wallet for wia in self.kept_wias}, {}
        for seen in self.of["list"]:
            for entry in {(seen.list, idx) for idx in seen.invalid} & owners.keys():
                shown.setdefault(owners[entry], seen.end)
        return shown

    def has_met_wrong_clock(self, call):
        """Either api-server may be handed a challenge of the one whose clock has jumped."""
        jumps = (fault for fault in self.of["fault"] if fault.name == "api_clock_jumped")
        return any(jump.start <= call.end and call.start <= jump.end + RESUMPTION_SECONDS for jump in jumps)

    def is_excused(self, event, margin=0):
        """Whether a fault was aimed at the event's server at the time."""
        aimed = (fault for fault in self.of["fault"] if event.source in fault.servers)
        return any(fault.start <= event.end and event.start <= fault.end + margin for fault in aimed)


def check(events, is_timed=True):
    facts, rules = Facts(events), RULES + TIMED_RULES if is_timed else RULES
    return [Violation(rule.__name__, text) for rule in rules for text in rule(facts)]


def history_is_complete(facts):
    if not (facts.of["end"] and facts.wias and facts.ended and facts.of["list"]):
        yield "the history has no end, no WIA, no revocation or no list"


def no_entry_is_given_twice(facts):
    holders = {}
    for wia in facts.wias:
        if holders.setdefault((wia.list, wia.idx), (wia.wallet, wia.instance)) != (wia.wallet, wia.instance):
            yield f"{wia} has the entry of {holders[wia.list, wia.idx]}"


def no_wia_escapes_a_revocation(facts):
    for wia in facts.kept_wias:
        ending, is_invalid = facts.ended.get(wia.wallet), _is_invalid_at_last(facts, wia)
        if ending and ending.end < wia.start:
            yield f"{wia} came after {ending}"
        elif ending and not is_invalid:
            yield f"{wia} is still VALID after {ending}"


def no_wia_points_at_nothing(facts):
    rows = {tuple(row) for end in facts.of["end"] for row in end.entries}
    first = {wia.list: wia for wia in reversed(facts.wias)}
    for wia in facts.kept_wias:
        if (wia.list, wia.idx) not in rows and not facts.has_tried(wia.wallet, "delete"):
            yield f"the database lacks the entry of {wia}"
    for name, wia in first.items():
        lacking = [seen for seen in facts.of["missing"] if seen.list == name]
        lacking += [seen for seen in facts.of["aggregation"] if seen.source == "bucket" and name not in seen.lists]
        yield from (f"{seen} lacks the list of {wia}" for seen in lacking if wia.end < seen.start)


def no_bit_goes_back(facts):
    for sightings in facts.sightings.values():
        for seen, lost in _lacking(sightings, sightings, 0):
            yield f"{seen.source} lost {sorted(lost)} of {seen.list} at {seen.start}"


def no_published_revocation_is_undone(facts):
    published = facts.published_endings()
    for wia in facts.kept_wias:
        if wia.wallet in published and not _is_invalid_at_last(facts, wia):
            yield f"{wia} is VALID, and the wallet's revocation was published"


def revocations_are_back_in_time(facts):
    published = facts.published_endings()
    for wia in facts.wias:
        excused_until = max((loss.end + HEALING_SECONDS for loss in facts.of["loss"]), default=0)
        if max(published.get(wia.wallet, math.inf), excused_until) < wia.start:
            yield f"{wia} came after the wallet's revocation was published"


def publishers_follow_the_bucket(facts):
    for (source, name), sightings in facts.sightings.items():
        for seen, lost in _lacking(sightings, facts.sightings.get(("bucket", name), []), STALE_SECONDS):
            if source != "bucket" and not facts.is_excused(seen, RESUMPTION_SECONDS):
                yield f"{source} still lacks {sorted(lost)} of {name} at {seen.start}"


def no_account_is_lost(facts):
    entries, registered = {}, {call.wallet for call in facts.kept if call.operation == "register"}
    for call in facts.of["call"]:
        is_explained = facts.has_tried(call.wallet, "delete") or facts.may_be_lost(call)
        if call.status == 404 and call.wallet in registered and not is_explained:
            yield f"{call} is about a wallet that registered and never left"
    lost = {wia.instance for wia in facts.wias if facts.may_be_lost(wia)}
    for wia in facts.wias:
        entry, is_replaced = (wia.list, wia.idx), wia.renewed not in (None, wia.instance) and wia.renewed not in lost
        if is_replaced or entries.setdefault(wia.instance, entry) != entry:
            yield f"the renewal {wia} did not keep its entry"


def no_wallet_is_revoked_unasked(facts):
    # An account whose deletion was lost comes back, and is revoked.
    causes = ENDINGS if facts.of["loss"] else ("revoke", "admin")
    for call in facts.of["call"]:
        if call.status == 403 and not facts.has_tried(call.wallet, *causes):
            yield f"{call} is about a wallet that nobody revoked"
    for wia in facts.wias:
        if _is_invalid_at_last(facts, wia) and not facts.has_tried(wia.wallet, *ENDINGS):
            yield f"{wia} is INVALID, and nobody revoked it"


def no_drill_writes_to_the_bucket(facts):
    for upload in facts.of["drill_upload"]:
        yield f"a drill wrote {upload.name} at {upload.start}"


def every_token_verifies(facts):
    for event in facts.wias + facts.of["list"]:
        if not event.genuine:
            yield f"the token of {event} does not verify"


def every_answer_keeps_the_contract(facts):
    for call in facts.of["call"]:
        if call.status in (400, 401) and facts.has_met_wrong_clock(call):
            continue
        if call.status not in (None, 200, 202, 204, 503) and (call.wallet is None or call.status not in (403, 404)):
            yield f"{call} has a status that no fault explains"
        elif call.status == 503 and not (call.code and (call.retry_after or "").isdigit()):
            yield f"{call} lacks a JSON body or Retry-After"
        elif call.status is None and not _is_late(call) and not facts.is_excused(call):
            yield f"{call} lost its connection"


def every_answer_is_in_time(facts):
    for call in facts.of["call"]:
        if _is_late(call) and not facts.is_excused(call):
            yield f"{call} had no answer in time"


def service_resumes(facts):
    for calm in facts.of["calm"]:
        if (last := resumption(facts, calm)).seconds > calm.seconds:
            yield f"after {calm.after} at {calm.end}: {last.seconds:.1f} s until {last.sign}"


RULES = [
    history_is_complete,
    no_entry_is_given_twice,
    no_wia_escapes_a_revocation,
    no_wia_points_at_nothing,
    no_bit_goes_back,
    no_published_revocation_is_undone,
    no_account_is_lost,
    no_wallet_is_revoked_unasked,
    no_drill_writes_to_the_bucket,
    every_token_verifies,
    every_answer_keeps_the_contract,
]
# A busy machine can break these, so only the long runs are held to them.
TIMED_RULES = [publishers_follow_the_bucket, every_answer_is_in_time, service_resumes, revocations_are_back_in_time]


def resumption(facts, calm):
    """The last sign of service to show after a fault, and after how many seconds: infinitely many if it never did."""
    return max(Resumption(at - calm.end, sign) for sign, at in signs_of_service(facts, calm).items())


def signs_of_service(facts, calm):
    def first(events):
        return min((event.end for event in events if event.start >= calm.end), default=math.inf)

    signs = {}
    for server in {call.source for call in facts.of["call"] if call.operation == "challenge"} or ["an api-server"]:
        for operation in "register", "attest", *ENDINGS:
            calls = (call for call in facts.successes if call.source == server and call.operation == operation)
            signs[f"{server}: {operation}"] = first(calls)
    publishers = {call.source for call in facts.of["call"] if call.operation == "fetch"}
    for publisher in publishers or ["a publisher"]:
        signs[f"{publisher}: upload"] = first(seen for seen in facts.of["list"] if seen.uploader == publisher)
    # Every revocation so far, up to the first one after the fault, must show everywhere.
    until, due = first(facts.ended.values()), defaultdict(set)
    for wia in facts.kept_wias:
        if wia.wallet in facts.ended and max(facts.ended[wia.wallet].end, wia.end) <= until:
            due[wia.list].add(wia.idx)
    for source in "bucket", *publishers:
        for name, indexes in due.items():
            later = (seen for seen in facts.sightings.get((source, name), []) if seen.start >= calm.end)
            signs[f"{source}: list {name}"] = first(seen for seen in later if indexes.issubset(seen.invalid))
    return signs


def _is_late(call):
    is_admin = call.operation in ("admin", "attest_keys")
    return call.end - call.start > (ADMIN_ANSWER_SECONDS if is_admin else ANSWER_SECONDS)


def _is_invalid_at_last(facts, wia):
    sightings = facts.sightings.get(("bucket", wia.list))
    return bool(sightings) and wia.idx in max(sightings[-5:], key=lambda seen: seen.start).invalid


def _lacking(sightings, earlier, seconds):
    """Each sighting that lacks bits which one of `earlier` had more than `seconds` before it began, with those bits."""
    known, waiting = set(), sorted(earlier, key=lambda seen: -seen.end)
    for seen in sorted(sightings, key=lambda seen: seen.start):
        while waiting and waiting[-1].end + seconds < seen.start:
            known.update(waiting.pop().invalid)
        if lost := known.difference(seen.invalid):
            yield seen, lost


def summary(events):
    facts = Facts(events)
    slowest = max((resumption(facts, calm) for calm in facts.of["calm"]), default=Resumption(0, "no fault"))
    refusals = [call.end - call.start for call in facts.of["call"] if call.status == 503 and not facts.is_excused(call)]
    return (
        f"{len(facts.of['fault'])} faults, {len(facts.of['call'])} calls, {len(facts.wias)} attestations, "
        f"{len(facts.ended)} revoked or deleted, {len(facts.of['list'])} lists seen, "
        f"slowest 503 {max(refusals, default=0):.1f} s, slowest resumption {slowest.seconds:.1f} s ({slowest.sign})"
    )


def report(events):
    """Prints the verdict, and tells whether the history is sound."""
    violations = check(events)
    print("FAILED" if violations else "ok", summary(events), flush=True)
    for violation in violations[:20]:
        print(f"  {violation.rule}: {violation.text}", flush=True)
    return not violations


if __name__ == "__main__":
    sys.exit(not report(history.read(Path(sys.argv[1]))))
