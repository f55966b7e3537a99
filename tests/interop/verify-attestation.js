// Verifies a WIA and its proof of possession with @openid4vc/oauth2, and prints the WIA's claims.

import { Oauth2AuthorizationServer } from "@openid4vc/oauth2";
import { compactVerify, exportJWK } from "jose";

import { certifiedKey } from "./trust.js";

async function verifyJwt(signer, { compact }) {
  const key = signer.method === "x5c" ? certifiedKey(signer.x5c) : null;
  const signerJwk = key ? await exportJWK(key) : signer.publicJwk;
  await compactVerify(compact, signerJwk, { algorithms: ["ES256"] });
  return { verified: true, signerJwk };
}

const [authorizationServer, clientAttestationJwt, clientAttestationPopJwt] = process.argv.slice(2);
const server = new Oauth2AuthorizationServer({ callbacks: { verifyJwt } });
const { clientAttestation } = await server.verifyClientAttestation({
  authorizationServer,
  clientAttestationJwt,
  clientAttestationPopJwt,
});
// The library also takes a key from the WIA's own header, which anyone can write.
if (clientAttestation.signer.method !== "x5c") {
  throw new Error("the WIA has no certificate");
}
console.log(JSON.stringify(clientAttestation.payload));
