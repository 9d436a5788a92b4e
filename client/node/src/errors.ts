/** The protocol's codes, and two of the client's own: `unavailable` and `closed`. */
export type ErrorCode =
  | "invalid_argument"
  | "conflict"
  | "not_found"
  | "permission_denied"
  | "limit_exceeded"
  | "refused"
  | "unreachable"
  | "unsupported"
  | "protocol_error"
  | "internal_error"
  | "unavailable"
  | "closed";

export class DnssdError extends Error {
  override readonly name = "DnssdError";
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}
