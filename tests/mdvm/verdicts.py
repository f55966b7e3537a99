"""Asking an api-server for its verdicts on many chains, each under an issuer of its own."""

import base64
import os
import re
import subprocess
from dataclasses import dataclass

from harness.process import eventually
from mdvm.trust import ACCEPTED, REFUSED, configuration, register

ISSUERS_PER_SERVER = 50
STILL_FETCHING = "it is being fetched"


@dataclass
class Question:
    """`settings` is an entry of `mdvm.issuers` with `ca_files`. `key` signs the token. `x5c` holds DER, leaf first."""

    settings: dict
    key: object
    x5c: list


def verdicts(stack, questions):
    """For each name in `questions`, None or the words of a refusal, from the programs of the stack's own release.

    A file that the server will not start with is that question's refusal, in the words of `wbctl check`.
    """
    names = list(questions)
    answers = {}
    for first in range(0, len(names), ISSUERS_PER_SERVER):
        batch = names[first : first + ISSUERS_PER_SERVER]
        answers |= _ask_batch(stack, {name: questions[name] for name in batch})
    return {name: answers[name] for name in names}


def _ask_batch(stack, questions):
    issuers = {
        name: question.settings | {"issuer": f"https://{number}.example.org"}
        for number, (name, question) in enumerate(questions.items())
    }
    answers = {}
    while issuers:
        with stack.start_api(config=configuration(stack, issuers.values()), ready=False) as server:
            eventually(lambda: not server.is_running or server.is_ready, "the server to start or to refuse")
            if server.is_running:
                for name, settings in issuers.items():
                    answers[name] = _ask_server(server, name, questions[name], settings["issuer"])
                break
        position = re.search(r"mdvm\.issuers\[(\d+)\]", server.log.splitlines()[-1])
        assert position, server.log
        name = list(issuers)[int(position[1])]
        answers[name] = _ask_check(stack, issuers.pop(name))
    return answers


def _ask_server(server, name, question, issuer):
    def settled():
        answer = register(server, question.key, issuer=issuer, x5c=x5c)
        return STILL_FETCHING not in answer.body.decode() and answer

    x5c = [base64.b64encode(der).decode() for der in question.x5c]
    answer = eventually(settled, f"a verdict on {name}")
    assert answer.error in (ACCEPTED, REFUSED), (str(name), answer.body)
    return answer.json["description"] if answer.error == REFUSED else None


def _ask_check(stack, settings):
    command = [stack.programs / "wbctl", "check", "--config", configuration(stack, [settings])]
    done = subprocess.run(command, capture_output=True, text=True)
    complaints = [line for line in done.stdout.splitlines() if "mdvm.issuers[0]" in line]
    assert done.returncode == 1 and complaints, f"only the server refuses {settings}"
    # A caller that searches the words for a cause must not find it in a folder's name.
    return " ".join(complaints).replace(os.path.dirname(settings["ca_files"][0]), "")
