import assert from "node:assert/strict";
import { after, test } from "node:test";
import { connect } from "dnssd-client";
import { clientFor, next, operations, startDaemon, until } from "./support.js";

const stopDaemon = await startDaemon();
after(() => stopDaemon());
const idle = operations();
const PYTHONS = "Dr. Who\\Café";

test("resolves a service of a Python application", async (t) => {
  const dnssd = await clientFor(t);
  const service = await dnssd.resolve(PYTHONS, "http", { timeout: 20.5 });
  assert.deepEqual(
    [service.name, service.type, service.domain, service.host, service.port, service.interfaces],
    [PYTHONS, "_http._tcp", "local", "beta.local", 8080, ["eth0"]],
  );
  assert(service.addresses.includes("192.0.2.2"));
  assert.deepEqual([service.txt.get("PATH"), service.txt.get("flag")], ["/x", null]);
  await dnssd.reconfirm(service.name, service.type);
});

test("Python sees a service come, change and go", async (t) => {
  const dnssd = await clientFor(t);
  const txt = { text: "a=é", empty: "", flag: null, raw: new Uint8Array([0, 255]) };
  const ping = await dnssd.register("Ünï 🎹", "ping", 1, { txt });
  assert.deepEqual([ping.name, ping.type, ping.host], ["Ünï 🎹", "_ping._tcp", "alpha.local"]);
  const pongs = dnssd.browse("pong", { resolve: true });
  const added = await next(pongs);
  assert.deepEqual([added.kind, added.service.name], ["added", ping.name]);
  assert.deepEqual(Object.fromEntries(added.service.txt), txt);

  await assert.rejects(ping.update({ port: 70000 }), { code: "invalid_argument" });
  await ping.update({ port: 2, txt: {} });
  const updated = await next(pongs, ({ service }) => service.port === 2 && !service.txt.size);
  assert.deepEqual([updated.kind, updated.key], ["updated", added.key]);

  await ping.unregister();
  assert.equal((await next(pongs, ({ kind }) => kind !== "updated")).kind, "removed");
  await assert.rejects(ping.update({ port: 3 }), { code: "closed" });
});

test("a taken name is changed or refused", async (t) => {
  const dnssd = await clientFor(t);
  await assert.rejects(dnssd.register(PYTHONS, "http", 1, { rename: false }), { code: "conflict" });
  assert.equal((await dnssd.register(PYTHONS, "http", 1)).name, `${PYTHONS} (2)`);
});

test("passes on the options of register and browse", async (t) => {
  const dnssd = await clientFor(t);
  await dnssd.register("Both", "_far_too_long_a_name._tcp", 1, {
    allowNonstandardType: true,
    host: "nas.local",
    addresses: ["192.0.2.77"],
    also: [{ type: "second", port: 2, txt: { n: "2" }, subtypes: ["sub"] }],
  });
  const types = ["_second._tcp,sub", "_far_too_long_a_name._tcp"];
  const events = dnssd.browse(types, { merge: true, resolve: true });
  const { service } = await next(events, ({ service }) => service.types?.length === 2);
  assert.deepEqual([service.txt.get("n"), service.addresses], ["2", ["192.0.2.77"]]);
});

test("says when the list has settled, and leaving the loop ends the browse", async (t) => {
  const dnssd = await clientFor(t);
  await dnssd.register("Here", "here", 1, { interfaces: ["lo"] });
  const names = [];
  for await (const event of dnssd.browse(null, { notices: true })) {
    if (event.kind === "settled") break;
    if (event.kind === "added") names.push(event.service.name);
  }
  assert(names.includes("Here"));
  await until(() => operations() === idle + 1);
});

test("a signal ends each kind of operation, in the daemon too", async (t) => {
  const dnssd = await clientFor(t);
  const controller = new AbortController();
  const { signal } = controller;
  /** @type {Promise<unknown>[]} */
  const waits = [
    dnssd.browse("nothing", { signal }).next(),
    dnssd.resolve("Nobody", "nothing", { signal, timeout: 100 }),
  ];
  await dnssd.register("Held", "held", 1, { signal });
  await until(() => operations() === idle + 3);
  waits.push(dnssd.register("Probing", "held", 1, { signal }));
  controller.abort();
  waits.push(dnssd.resolve("Late", "nothing", { signal }), connect({ signal }));
  await Promise.all(waits.map((wait) => assert.rejects(wait, { name: "AbortError" })));
  await until(() => operations() === idle);
});

test("closing ends a browse quietly and fails the calls", async (t) => {
  const dnssd = await clientFor(t);
  const service = await dnssd.register("Closing", "held", 1, { interfaces: ["lo"] });
  const updating = assert.rejects(service.update({ port: 2 }), { code: "closed" });
  const browsing = dnssd.browse("nothing").next();
  const resolving = assert.rejects(dnssd.resolve("Nobody", "nothing"), { code: "closed" });
  await dnssd.close();
  assert.equal((await browsing).done, true);
  await Promise.all([resolving, updating]);
  await assert.rejects(dnssd.register("Late", "http", 1), { code: "closed" });
});

test("bad input fails its own call and leaves the connection alone", async (t) => {
  const dnssd = await clientFor(t, { reconnect: false });
  const invalid = { name: "DnssdError", code: "invalid_argument" };
  await assert.rejects(dnssd.register("x".repeat(64), "http", 1), invalid);
  await assert.rejects(dnssd.register("\ud800", "http", 1), invalid);
  await assert.rejects(dnssd.register("x", "http", 1.5), invalid);
  await assert.rejects(dnssd.register("x", "http", 1, { txt: { "a=b": "c" } }), invalid);
  // @ts-expect-error A number is no TXT value.
  await assert.rejects(dnssd.register("x", "http", 1, { txt: { a: 1 } }), invalid);
  await assert.rejects(dnssd.browse("a.b.c").next(), invalid);
  await assert.rejects(dnssd.resolve("x".repeat(300_000), "http"), { code: "limit_exceeded" });
  await assert.rejects(dnssd.resolve("Nobody", "http", { timeout: 0.1 }), { code: "not_found" });
  await assert.rejects(connect({ path: "/run/none" }), { code: "unavailable", message: /none/ });
});

test("a consumer that does not read costs no memory, and then gets the latest", async (t) => {
  const dnssd = await clientFor(t);
  const here = { interfaces: ["lo"] };
  const busy = await dnssd.register("Busy", "busy", 1, here);
  const [unread, read] = [1, 2].map(() => dnssd.browse("busy", { resolve: true, ...here }));
  assert(unread && read);
  await Promise.all([next(unread), next(read)]);
  const churn = async (/** @type {number} */ from, /** @type {number} */ to) => {
    for (let port = from; port < to; port++) {
      await busy.update({ port, txt: { a: "a".repeat(250), b: "b".repeat(250) } });
      await next(read, ({ service }) => service.port === port);
    }
    assert(globalThis.gc);
    globalThis.gc();
    return process.memoryUsage().heapUsed;
  };
  const before = await churn(2, 500);
  const brief = await dnssd.register("Brief", "busy", 1, here);
  await next(read, ({ service }) => service.name === "Brief");
  await brief.unregister();
  const growth = (await churn(500, 2500)) - before;
  assert(growth < 1_000_000, `grew by ${growth} bytes`); // A queue would hold 4 MB.

  const { kind, service } = await next(unread);
  assert.deepEqual([kind, service.port], ["updated", 2499]);
  await busy.unregister();
  const last = await next(unread);
  assert.deepEqual([last.kind, last.service.name], ["removed", "Busy"]);
});
