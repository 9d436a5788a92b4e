import { isUtf8 } from "node:buffer";
import { DnssdError } from "./errors.js";

/** Text, bytes that are not UTF-8, or null for a key without "=" (RFC 6763 §6.4). */
export type TxtValue = string | Uint8Array | null;
export type TxtInput = Readonly<Record<string, TxtValue>> | ReadonlyMap<string, TxtValue>;

const KEY = /^[ -<>-~]+$/; // Printable ASCII without "=".

/** The attributes of a TXT record. Keys are kept in lower case, and found in any case. */
export class Txt extends Map<string, TxtValue> {
  override get(key: string): TxtValue | undefined {
    return super.get(key.toLowerCase());
  }

  override has(key: string): boolean {
    return super.has(key.toLowerCase());
  }
}

export function decodeTxt(strings: readonly Uint8Array[]): Txt {
  const txt = new Txt();
  for (const string of strings) {
    const bytes = Buffer.from(string);
    const equals = bytes.indexOf("=");
    const key = bytes.toString("latin1", 0, equals < 0 ? undefined : equals);
    if (KEY.test(key) && !txt.has(key)) {
      txt.set(key.toLowerCase(), equals < 0 ? null : decodeValue(bytes.subarray(equals + 1)));
    }
  }
  return txt;
}

function decodeValue(bytes: Buffer): TxtValue {
  return isUtf8(bytes) ? bytes.toString() : new Uint8Array(bytes);
}

export function encodeTxt(txt: TxtInput): Uint8Array[] {
  const entries: [string, TxtValue][] = txt instanceof Map ? [...txt] : Object.entries(txt);
  return entries.map(([key, value]) => {
    if (!KEY.test(key)) {
      throw invalid(key, 'must be printable ASCII without "="');
    }
    if (value === null) {
      return Buffer.from(key);
    }
    if (typeof value !== "string" && !(value instanceof Uint8Array)) {
      throw invalid(key, "must have a string, a Uint8Array or null as its value");
    }
    return Buffer.concat([Buffer.from(`${key}=`), Buffer.from(value)]);
  });
}

function invalid(key: string, rule: string): DnssdError {
  return new DnssdError("invalid_argument", `the TXT key ${JSON.stringify(key)} ${rule}`);
}
