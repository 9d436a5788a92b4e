export { Client, connect } from "./client.js";
export { DnssdError, type ErrorCode } from "./errors.js";
export { Registration } from "./registration.js";
export { Txt, type TxtInput, type TxtValue } from "./txt.js";
export type * from "./types.js";
