// An OAuth server whose one client authenticates with a WIA. Arguments: the port and the client id.

import { randomBytes } from "node:crypto";

import { errors, Provider } from "oidc-provider";

import { statusOf } from "./status.js";
import { certifiedKey } from "./trust.js";

const [port, clientId] = process.argv.slice(2);

const provider = new Provider(`http://127.0.0.1:${port}`, {
  clientAuthMethods: ["attest_jwt_client_auth"],
  clients: [
    {
      client_id: clientId,
      token_endpoint_auth_method: "attest_jwt_client_auth",
      grant_types: ["client_credentials"],
      response_types: [],
    },
  ],
  features: {
    clientCredentials: { enabled: true },
    dPoP: { enabled: false },
    attestClientAuth: {
      enabled: true,
      ack: "draft-12",
      challengeSecret: randomBytes(32),
      getAttestationSignaturePublicKey: (_context, { x5c }) => certifiedKey(x5c),
      async assertAttestationJwtAndPop(_context, { payload }) {
        if ((await statusOf(payload.client_status.status.status_list)) !== 0) {
          throw new errors.InvalidClientAuth("the wallet is revoked");
        }
      },
    },
  },
});
provider.on("grant.error", (_context, error) => console.log(`refused: ${error.error_detail}`));
provider.on("server_error", (_context, error) => console.log(error));
provider.listen(Number(port), "127.0.0.1");
