"""Faults injected into the real parts, a history of what clients saw, and a checker.

docs/explanation/faults.md says how the backend must behave. Run these in the Python environment of the tests.
WB_TEST_BIN names the folder of the programs if that is not target/release.

    pytest tests/faults                   # every fault once, floods, the planted bugs and the focused tests
    cd tests
    python -m faults.soak 1 20            # seeds 1 to 20, about a minute each
    python -m faults.soak 7 7 --keep      # one seed, keeping its history and logs
    python -m faults.checker /tmp/faults-7-*/history.jsonl
    python -m faults.capacity             # the share of its peak rate that an overloaded server keeps

A seed picks four episodes of one to three overlapping faults. It does not fix how threads and processes interleave,
so a failure may not repeat. A run that fails keeps its history and every log.

- `rig` starts two api-servers and two publishers on PostgreSQL with a synchronous standby, SoftHSM across mutual TLS,
  and SeaweedFS. Proxies in front of the database and the bucket, and shim.c in front of SoftHSM, misbehave on demand.
- `injection` has a function for each fault, and `going_back` has the four ways in which a database loses commits.
- `workload` runs the wallets, and `observer` records every upload and what the bucket and each publisher hold.
- `checker` holds that history to its rules, and `test_planted_bugs` shows that the rules can fail. A busy machine can
  break the rules about time, so only the parts `faults` and `soak` of `make test-long` are held to those.
"""
