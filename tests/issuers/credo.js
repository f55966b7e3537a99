// Usage: node credo.js PORT TRUST_ANCHOR
// A Credential Issuer that demands a WIA and a key attestation. POST /offers answers with a new credential offer.
import { EventEmitter } from "node:events";
import { readFileSync } from "node:fs";

import { Agent, ConsoleLogger, DidKey, Kms, LogLevel, X509Module } from "@credo-ts/core";
import { OpenId4VcModule } from "@credo-ts/openid4vc";

import { MemoryKeys, MemoryStorage } from "./memory.js";

const [port, trustAnchor] = process.argv.slice(2);
const issuerId = "issuer";
const demands = {
  proof_signing_alg_values_supported: ["ES256"],
  key_attestations_required: { key_storage: ["iso_18045_moderate", "iso_18045_high"] },
};
const pid = {
  format: "dc+sd-jwt",
  vct: "urn:eudi:pid:1",
  cryptographic_binding_methods_supported: ["jwk"],
  proof_types_supported: { jwt: demands, attestation: demands },
};

const agent = new Agent({
  config: { allowInsecureHttpUrls: true, logger: new ConsoleLogger(LogLevel.warn) },
  dependencies: { EventEmitterClass: EventEmitter, FileSystem: class {}, fetch },
  modules: {
    storage: new MemoryStorage(),
    kms: new Kms.KeyManagementModule({ backends: [new MemoryKeys()] }),
    x509: new X509Module({ trustedCertificates: [readFileSync(trustAnchor, "utf8")] }),
    openid4vc: new OpenId4VcModule({
      issuer: {
        baseUrl: `http://127.0.0.1:${port}/credo`,
        walletAttestationsRequired: true,
        credentialRequestToCredentialMapper: credentialsFor,
      },
    }),
  },
});
await agent.initialize();

const { keyId } = await agent.kms.createKey({ type: { kty: "EC", crv: "P-256" } });
const { didState } = await agent.dids.create({ method: "key", options: { keyId } });
const [signer] = DidKey.fromDid(didState.did).didDocument.verificationMethod;
await agent.openid4vc.issuer.createIssuer({
  issuerId,
  accessTokenSignerKeyType: { kty: "EC", crv: "P-256" },
  credentialConfigurationsSupported: { pid },
});

const { app } = agent.openid4vc.config;
app.post("/offers", async (_, response) => {
  const offer = { issuerId, credentialConfigurationIds: ["pid"], preAuthorizedCodeFlowConfig: {} };
  const { issuanceSession } = await agent.openid4vc.issuer.createCredentialOffer(offer);
  response.json(issuanceSession.credentialOfferPayload);
});
app.listen(port, "127.0.0.1");

function credentialsFor({ holderBinding }) {
  const credential = { issuer: { method: "did", didUrl: signer.id }, payload: { vct: pid.vct, given_name: "Given" } };
  const credentials = holderBinding.keys.map((holder) => ({ ...credential, holder }));
  return { type: "credentials", format: pid.format, credentials };
}
