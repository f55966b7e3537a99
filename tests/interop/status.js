// Following a status entry with @sd-jwt/jwt-status-list.

import { getListFromStatusListJWT } from "@sd-jwt/jwt-status-list";
import { jwtVerify } from "jose";

import { certifiedKey } from "./trust.js";

/** 0 for VALID and 1 for INVALID. */
export async function statusOf({ uri, idx }) {
  const answer = await fetch(uri, { headers: { accept: "application/statuslist+jwt" } });
  if (answer.headers.get("content-type") !== "application/statuslist+jwt") {
    throw new Error(`${uri} is no status list`);
  }
  const token = await answer.text();
  await jwtVerify(token, ({ x5c }) => certifiedKey(x5c), {
    algorithms: ["ES256"],
    typ: "statuslist+jwt",
    subject: uri,
    requiredClaims: ["iat", "exp"],
  });
  return getListFromStatusListJWT(token).getStatus(idx);
}
