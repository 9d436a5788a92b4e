import { EventEmitter } from "node:events";
import { Browse } from "./browse.js";
import { Connection } from "./connection.js";
import { type Channel, dial, socketPaths } from "./dial.js";
import { DnssdError } from "./errors.js";
import { Registration } from "./registration.js";
import type {
  BrowseEvent,
  BrowseOptions,
  ConnectOptions,
  InstanceName,
  RegisterOptions,
  ResolvedService,
  ResolveOptions,
  Scope,
} from "./types.js";
import { changeFields, toService } from "./wire.js";

const DEFAULT_TIMEOUT = 5;
const DAEMON_SLACK = 2; // Seconds beyond a timeout, in which the daemon's own verdict can come.
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Connects to the daemon, or fails with `unavailable`. `signal` aborts only the connecting. */
export async function connect(options: ConnectOptions = {}): Promise<Client> {
  const { path, reconnect = true, signal } = options;
  const paths = socketPaths(path);
  return new Client(await dial(paths, signal), reconnect ? paths : null);
}

/** A connection to the daemon, made by `connect`. It keeps the process alive until it is closed. */
export class Client extends EventEmitter<{ disconnect: [DnssdError]; reconnect: [] }> {
  readonly #connection: Connection;

  /** @internal */
  constructor(channel: Channel, redial: string[] | null) {
    super();
    this.#connection = new Connection(channel, redial, (loss) =>
      process.nextTick(() => (loss ? this.emit("disconnect", loss) : this.emit("reconnect"))),
    );
  }

  get connected(): boolean {
    return this.#connection.connected;
  }

  /**
   * Publishes a service, and resolves once its name is held. An empty name is the host's.
   * `signal` withdraws the service, also after that.
   */
  async register(
    name: string,
    type: string,
    port: number,
    options: RegisterOptions = {},
  ): Promise<Registration> {
    const { signal, allowNonstandardType, txt, also, ...rest } = options;
    const request = {
      ...structuredClone(rest),
      ...changeFields({ port, txt, also }),
      op: "register",
      name,
      type,
      allow_nonstandard_type: allowNonstandardType,
    };
    return Registration.start(this.#connection, request, signal);
  }

  /**
   * The services of these types (of all, with null), and then every change to them. It goes on
   * until the loop is left or the client is closed.
   */
  async *browse<const Options extends BrowseOptions = Record<never, never>>(
    types: string | readonly string[] | null = null,
    options?: Options,
  ): AsyncGenerator<BrowseEvent<Options>, void> {
    const { signal, notices, ...rest }: BrowseOptions = options ?? {};
    const browse = new Browse({
      ...rest,
      op: "browse",
      types: types === null ? null : [types].flat(),
    });
    const id = this.#connection.start(browse, signal);
    try {
      for (;;) {
        const event = await browse.next();
        if (notices || "service" in event) {
          yield event as BrowseEvent<Options>;
        }
      }
    } catch (error) {
      if (!(error instanceof DnssdError && error.code === "closed")) {
        throw error;
      }
    } finally {
      void this.#connection.cancel(id, undefined);
    }
  }

  /** The present host, port, addresses and TXT of a service, or `not_found`. */
  async resolve(
    name: InstanceName,
    type: string,
    options: ResolveOptions = {},
  ): Promise<ResolvedService> {
    const { signal, ...rest } = options;
    const request = { ...rest, op: "resolve", name, type };
    return toService(
      await this.#connection.call(request, signal, patience(rest)),
    ) as ResolvedService;
  }

  /** Says that a service seems dead. If it stays silent, it leaves every browse within 10 s. */
  async reconfirm(name: InstanceName, type: string, options: Scope = {}): Promise<void> {
    const { signal, ...rest } = options;
    await this.#connection.call({ ...rest, op: "reconfirm", name, type }, signal, patience({}));
  }

  /** Withdraws every registration and ends every browse. */
  close(): Promise<void> {
    return this.#connection.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** How many milliseconds to wait for a daemon that is away or stuck. */
function patience({ timeout = DEFAULT_TIMEOUT }: { timeout?: number }): number {
  return Math.min(1000 * (Math.max(Number(timeout) || 0, 0) + DAEMON_SLACK), LONGEST_TIMER_MS);
}
