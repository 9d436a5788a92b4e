import { EventEmitter, setMaxListeners } from "node:events";
import type { Connection } from "./connection.js";
import { DnssdError } from "./errors.js";
import type { ServiceChanges } from "./types.js";
import { changeFields, type Fields, type Message } from "./wire.js";

type Registered = Pick<Registration, "name" | "type" | "domain" | "host" | "warnings">;

/**
 * A service that is being published. Emits `change` when `name` or `host` has changed, and `error`
 * when the service is lost for good.
 */
export class Registration extends EventEmitter<{ change: []; error: [DnssdError] }> {
  /** The name that is held, which differs from the one asked for if that was taken. */
  name = "";
  type = "";
  domain = "";
  host = "";
  /** What is unwise about the service, in sentences. */
  warnings: string[] = [];

  readonly #connection: Connection;
  readonly #request: Fields;
  readonly #ended = new AbortController();
  #id = 0;

  private constructor(connection: Connection, request: Fields) {
    super();
    this.#connection = connection;
    this.#request = request;
    setMaxListeners(0, this.#ended.signal); // One for each unfinished update.
  }

  /** @internal */
  static start(connection: Connection, request: Fields, signal?: AbortSignal) {
    const registration = new Registration(connection, request);
    return new Promise<Registration>((resolve, reject) => {
      const receive = ({ event, item }: Message) => {
        if (event === "registered") {
          registration.#hold(item as Registered);
          resolve(registration);
        }
      };
      const fail = (error: unknown) => {
        reject(error);
        registration.#end(error);
      };
      // After a reboot, the daemon may be back before the zone's name server is.
      const outlasts = ({ code }: DnssdError) => code === "unreachable" && registration.name !== "";
      const operation = { request: () => request, receive, fail, outlasts };
      registration.#id = connection.start(operation, signal);
    });
  }

  /** Replaces the given values, and waits for the daemon if it is away. An error changes nothing. */
  async update(changes: ServiceChanges): Promise<void> {
    const fields = changeFields(changes);
    const request = { op: "update", target: this.#id, ...fields };
    const result = await this.#connection.call(request, this.#ended.signal);
    Object.assign(this.#request, fields);
    this.warnings = (result as Registered).warnings;
  }

  async unregister(): Promise<void> {
    await this.#connection.cancel(this.#id, new DnssdError("closed", "the service is withdrawn"));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.unregister();
  }

  #hold({ name, type, domain, host, warnings }: Registered): void {
    if (this.name && (name !== this.name || host !== this.host)) {
      process.nextTick(() => this.emit("change"));
    }
    Object.assign(this, { name, type, domain, host, warnings });
    this.#request.current_name = name;
  }

  #end(error: unknown): void {
    this.#ended.abort(error);
    if (this.name && error instanceof DnssdError && error.code !== "closed") {
      // Later, so that a caller who has only just been given this object can listen first.
      setImmediate(() => this.emit("error", error));
    }
  }
}
