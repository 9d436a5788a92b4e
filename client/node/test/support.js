import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "dnssd-client";

// The daemon that these tests start would multicast on a real network.
assert(process.env.DNSSD_LAB, "these tests run only in the lab: use `make test-node`");

/** @param {() => unknown} condition */
export async function until(condition) {
  const deadline = performance.now() + 30_000;
  while (!(await condition())) {
    assert(performance.now() < deadline, `never true: ${condition}`);
    await sleep(20);
  }
}

/** Returns a function that stops it. @param {string[]} args */
export async function startDaemon(...args) {
  const daemon = spawn("dnssdd", args, { stdio: "ignore" });
  const exited = once(daemon, "exit");
  await until(() =>
    connect().then(
      (client) => client.close().then(() => true),
      () => false,
    ),
  );
  return async (/** @type {NodeJS.Signals} */ signal = "SIGTERM") => {
    daemon.kill(signal);
    await exited;
  };
}

/**
 * A client that is closed when the test ends.
 * @param {import("node:test").TestContext} test
 * @param {import("dnssd-client").ConnectOptions} [options]
 */
export async function clientFor(test, options) {
  const client = await connect(options);
  test.after(() => client.close());
  return client;
}

/**
 * Reads up to the first event that satisfies `wanted`, and leaves the browse running.
 * @template Event
 * @param {AsyncGenerator<Event, void>} events
 * @param {(event: Event) => unknown} [wanted]
 */
export async function next(events, wanted = () => true) {
  for (;;) {
    const { done, value } = await events.next();
    assert(!done, "the browse ended");
    if (wanted(value)) {
      return value;
    }
  }
}

/** How many requests the daemon is working on. */
export function operations() {
  /** @type {{users: {operations: number}[]}} */
  const status = JSON.parse(execFileSync("dnssd", ["status", "--json"], { encoding: "utf8" }));
  return status.users.reduce((sum, user) => sum + user.operations, 0);
}
