// The libraries leave the choice of a key to their caller.

import { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";

const anchor = new X509Certificate(readFileSync(process.env.TRUST_ANCHOR));

/** The key of the first certificate, if each is signed by the next and the last by the trust anchor. */
export function certifiedKey(x5c) {
  const chain = x5c.map((der) => new X509Certificate(Buffer.from(der, "base64")));
  chain.forEach((certificate, position) => {
    const issuer = chain[position + 1] ?? anchor;
    if (!issuer.ca || !certificate.checkIssued(issuer) || !certificate.verify(issuer.publicKey)) {
      throw new Error("the chain does not lead to the trust anchor");
    }
  });
  return chain[0].publicKey;
}
