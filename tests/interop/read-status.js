// Prints the status of the WIA that is the argument.

import { decodeJwt } from "jose";

import { statusOf } from "./status.js";

console.log(await statusOf(decodeJwt(process.argv[2]).client_status.status.status_list));
