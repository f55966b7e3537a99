//! Everything that the page says, in each language.

pub(super) struct Words {
    pub(super) language: &'static str,
    pub(super) language_name: &'static str,
    pub(super) title: &'static str,
    pub(super) lead: &'static str,
    pub(super) warning: &'static str,
    pub(super) consequences: [&'static str; 3],
    pub(super) label: &'static str,
    pub(super) hint: &'static str,
    pub(super) button: &'static str,
    pub(super) no_code: &'static str,
    pub(super) revoked: Notice,
    pub(super) next: &'static str,
    pub(super) next_steps: [&'static str; 3],
    pub(super) already_revoked: Notice,
    pub(super) mistyped: Notice,
    pub(super) unknown: Notice,
    pub(super) outage: Notice,
    pub(super) support: &'static str,
    pub(super) imprint: &'static str,
    pub(super) privacy: &'static str,
}

pub(super) struct Notice {
    pub(super) title: &'static str,
    pub(super) text: &'static str,
}

pub(super) static ENGLISH: Words = Words {
    language: "en",
    language_name: "English",
    title: "Revoke your wallet",
    lead: "Has your phone been lost or stolen? Revoke the wallet on it to protect your identity.",
    warning: "Revoking is final",
    consequences: [
        "The wallet can never be used to get documents again, even if you find the phone.",
        "The issuers of your documents can see that it is revoked, and withdraw them.",
        "You can set up a new wallet at any time.",
    ],
    label: "Revocation code",
    hint: "You were given it when you set up the wallet. It starts with rev1 and has 36 characters. \
           Spaces and capital letters do not matter.",
    button: "Revoke wallet permanently",
    no_code: "No code at hand? Get help",
    revoked: Notice {
        title: "Your wallet is revoked",
        text: "It can get no new documents. Issuers learn of the revocation the next time they check.",
    },
    next: "What to do next",
    next_steps: [
        "Lock your lost phone and its SIM card.",
        "Set up a new wallet, and keep its new code away from the phone.",
        "If this device is not yours, close this page.",
    ],
    already_revoked: Notice {
        title: "This wallet is already revoked",
        text: "If you have set up a wallet more than once, check that this is the code of the one that you lost.",
    },
    mistyped: Notice {
        title: "The code has a typing mistake",
        text: "Nothing has been revoked. Compare it with your code, character by character. \
               After rev1 there is no letter o (use the digit 0), and no i or 1 (use the letter l).",
    },
    unknown: Notice {
        title: "No wallet has this code",
        text: "Nothing has been revoked. The code is typed correctly, but its wallet may have been deleted. \
               If you have set up a wallet more than once, try your newest code.",
    },
    outage: Notice {
        title: "We could not confirm the revocation",
        text: "The fault is on our side. Please try again in a minute. Your code is still in the field.",
    },
    support: "Help",
    imprint: "Legal notice",
    privacy: "Privacy",
};

pub(super) static GERMAN: Words = Words {
    language: "de",
    language_name: "Deutsch",
    title: "Wallet sperren",
    lead: "Ihr Smartphone ist verloren gegangen oder wurde gestohlen? Sperren Sie die Wallet darauf, um Ihre Identität zu schützen.",
    warning: "Die Sperrung ist endgültig",
    consequences: [
        "Die Wallet kann nie wieder Nachweise erhalten, auch wenn Sie das Smartphone wiederfinden.",
        "Die Aussteller Ihrer Nachweise sehen die Sperrung und können die Nachweise widerrufen.",
        "Sie können jederzeit eine neue Wallet einrichten.",
    ],
    label: "Sperrcode",
    hint: "Sie haben ihn beim Einrichten der Wallet erhalten. Er beginnt mit rev1 und hat 36 Zeichen. \
           Leerzeichen und Großbuchstaben spielen keine Rolle.",
    button: "Wallet endgültig sperren",
    no_code: "Kein Sperrcode? Zur Hilfe",
    revoked: Notice {
        title: "Ihre Wallet ist gesperrt",
        text: "Sie kann keine neuen Nachweise mehr erhalten. Aussteller erfahren bei ihrer nächsten Prüfung von der Sperrung.",
    },
    next: "Die nächsten Schritte",
    next_steps: [
        "Sperren Sie Ihr verlorenes Smartphone und die SIM-Karte.",
        "Richten Sie eine neue Wallet ein und bewahren Sie den neuen Sperrcode getrennt vom Smartphone auf.",
        "Wenn dieses Gerät nicht Ihnen gehört, schließen Sie diese Seite.",
    ],
    already_revoked: Notice {
        title: "Diese Wallet ist bereits gesperrt",
        text: "Wenn Sie mehrmals eine Wallet eingerichtet haben, prüfen Sie, ob dies der Sperrcode der verlorenen Wallet ist.",
    },
    mistyped: Notice {
        title: "Der Sperrcode enthält einen Tippfehler",
        text: "Es wurde nichts gesperrt. Vergleichen Sie die Eingabe Zeichen für Zeichen mit Ihrem Sperrcode. \
               Nach rev1 gibt es kein o (sondern die Ziffer 0) und weder i noch 1 (sondern den Buchstaben l).",
    },
    unknown: Notice {
        title: "Zu diesem Sperrcode gibt es keine Wallet",
        text: "Es wurde nichts gesperrt. Der Code ist richtig geschrieben, aber die Wallet wurde vielleicht gelöscht. \
               Wenn Sie mehrmals eine Wallet eingerichtet haben, versuchen Sie es mit dem neuesten Sperrcode.",
    },
    outage: Notice {
        title: "Wir konnten die Sperrung nicht bestätigen",
        text: "Der Fehler liegt bei uns. Bitte versuchen Sie es in einer Minute noch einmal. Ihr Sperrcode steht noch im Feld.",
    },
    support: "Hilfe",
    imprint: "Impressum",
    privacy: "Datenschutz",
};
