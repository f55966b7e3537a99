// Verifies the key attestation that is the argument with jose, and prints its claims if its status is VALID.

import { jwtVerify } from "jose";

import { statusOf } from "./status.js";
import { certifiedKey } from "./trust.js";

const { payload } = await jwtVerify(process.argv[2], ({ x5c }) => certifiedKey(x5c), {
  algorithms: ["ES256"],
  typ: "key-attestation+jwt",
});
if ((await statusOf(payload.key_storage_status.status.status_list)) !== 0) {
  throw new Error("the wallet is revoked");
}
console.log(JSON.stringify(payload));
